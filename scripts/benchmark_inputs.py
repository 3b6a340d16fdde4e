"""Made-up inputs for the benchmark, derived from a saved Texas result."""

import csv
import json
import math
import random
from itertools import combinations
from pathlib import Path

UNITS_MW = {"gas": 400, "battery": 100, "line": 250}
CORRIDOR = {"mw": 1500, "ohms_per_km": 0.37, "usd_per_km": 1.5e6, "longest_km": 250}


def rows(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def long_queue(result: Path, path: Path, count: int = 500) -> Path:
    """`count` projects at random buses, which ask for as much in all as those of a queue."""
    asked = sum(float(row["requested_mw"] or 0) for row in rows(result / "queue_projects.csv"))
    buses = sorted({row["bus"] for row in rows(result / "prices.csv")})
    rng = random.Random(0)
    sizes = [rng.lognormvariate(0, 1) for _ in range(count)]
    lines = [
        f"project {k},{rng.choice(buses)},{asked * size / sum(sizes):.1f}"
        for k, size in enumerate(sizes)
    ]
    path.write_text("\n".join(["name,bus,mw", *lines]), encoding="utf-8")
    return path


def next_quarter(result: Path, path: Path) -> Path:
    """The list of a result, in which every tenth project has grown by a quarter."""
    sized = [row for row in rows(result / "input_projects.csv") if row["region"]]
    kept = ["latitude", "longitude", "start_year", "ramp_years", "likelihood"]
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["name", "mw", "region", *kept])
        for k, row in enumerate(sized):
            mw = (float(row["stated_mw"] or 0) + float(row["assumed_mw"])) * (1 if k % 10 else 1.25)
            region = "" if row["latitude"] else row["located_in"]
            writer.writerow([row["name"], mw, region, *(row[name] for name in kept)])
    return path


def in_whole_units(result: Path, path: Path) -> Path:
    """Texas with whole units, five second circuits and five new lines where prices differ most."""
    import pypsa

    branches = [row for row in rows(result / "congestion.csv") if row["year"] == "2031"]
    branches.sort(key=lambda row: -float(row["rent_usd"]))
    prices = [row for row in rows(result / "prices.csv") if row["year"] == "2031"]
    price = {row["bus"]: float(row["mean_usd_per_mwh"]) for row in prices}
    places = pypsa.Network(result / "network.nc").buses[["x", "y"]].T.to_dict("list")

    def km(a: str, b: str) -> float:
        (x0, y0), (x1, y1) = places[a], places[b]
        return max(111 * math.hypot((x1 - x0) * math.cos(math.radians(y0)), y1 - y0), 10.0)

    def terms(a: str, b: str) -> dict[str, float]:
        return {"capital_usd": round(CORRIDOR["usd_per_km"] * km(a, b)), "lead_time_years": 3}

    corridors = {
        f"second {row['name']}": {"beside": row["name"], **terms(row["bus0"], row["bus1"])}
        for row in branches[:5]
    }
    used = set()
    for a, b in sorted(combinations(price, 2), key=lambda p: -abs(price[p[0]] - price[p[1]])):
        if len(corridors) < 10 and km(a, b) <= CORRIDOR["longest_km"] and used.isdisjoint((a, b)):
            used |= {a, b}
            line = {"mw": CORRIDOR["mw"], "x": round(CORRIDOR["ohms_per_km"] * km(a, b), 1)}
            corridors[f"new {a}-{b}"] = {"bus0": a, "bus1": b, **line, **terms(a, b)}
    technologies = {name: {"unit_mw": mw} for name, mw in UNITS_MW.items()}
    study = {"format_version": 1, "start_from": "tx123bt-paper", "technologies": technologies}
    path.write_text(json.dumps(study | {"corridors": corridors}, indent=2), encoding="utf-8")
    return path
