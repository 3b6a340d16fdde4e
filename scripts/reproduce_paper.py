"""Reproduce the Texas case study of Lee et al., and set the paper's figures beside ours."""

import argparse
from pathlib import Path

import pypsa_largeloads as ll

BUILT = ("gas", "coal", "nuclear", "hydro", "wind", "solar", "battery", "line")
# Each case's changes to the study `tx123bt-published`.
CASES = {
    "published": {},
    "no-lead-times": {f"lead_times.{carrier}": 0 for carrier in BUILT},
    **{f"gas-{years}": {"lead_times.gas": years} for years in (4, 5, 6)},
    "discounting": {"costs.discounting": "all"},
    "storage-daily": {"days.storage": "daily"},
    "storage-carry": {"days.storage": "carry"},
    "parallel-circuits": {"grid.parallel_circuits": "parallel"},
    "bounded": {"costs.bounded": True},
    "tsam-days": {"days.source": "tsam"},
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--gap", type=float, default=1e-4)
    parser.add_argument("--workers", type=int)
    a = parser.parse_args()
    ll.sweep(
        ll.load_study("tx123bt-published", data=a.data),
        a.out / "cases",
        cases={name: keys for name, keys in CASES.items() if name in a.only},
        gap=a.gap,
        workers=a.workers,
        progress=lambda p: p.round % 10 or print(p, flush=True),
        on_case=lambda name, news: print(f"{name}: {news}", flush=True),
    )
