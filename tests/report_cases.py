"""Small solved plans that the tests of figures and pages share."""

from dataclasses import replace
from functools import cache
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
from plan_cases import YEARS, empty_network, solve_plainly, solved_towns

import pypsa_largeloads as ll

SCRIPT = "<script>alert(1)</script>"
AWKWARD = (SCRIPT, "$x$", "_name")
DAYS = {"day": [0, 1], "weight_days": [200.0, 165.0], "days_of_year": ["1 2", "3 4"]}
# Made-up tables of the analyses.
FUTURES = {
    "probability": [0.25, 0.75],
    "total_cost_usd": [3e5, 2e5],
    "unserved_mwh": [900.0, 0.0],
    "regret_usd": [5e4, np.nan],
}
QUEUE = {
    "queue": {
        "project": ["prompt"] * 2 + ["late"] * 2 + [SCRIPT] * 2,
        "sector": "servers",
        "year": YEARS[1:] * 3,
        "requested_mw": [10.0, 10.0, 20.0, 20.0, 0.0, 70.0],
        "firm_mw": [10.0, 10.0, 5.0, 20.0, 0.0, 30.0],
        "flexible_mw": [0.0, 0.0, 5.0, 0.0, 0.0, 8.0],
        "limit": ["", "", "gas", "", "", "=1+1"],
        "limit_kind": ["", "", "lead_time", "", "", "line"],
        "days": "representative days",
        "secure": False,
    },
    "queue_projects": {
        "project": ["prompt", "late", SCRIPT],
        "firm_from_year": [2031, 2032, np.nan],
        "capital_usd": [0.0, 1e4, 3e4],
    },
}
CONNECT = {
    "mw": 50.0,
    "firm_from_year": [2031, 2032],
    "added_cost_usd": [9e4, 7e4],
    "usd_per_mwh": [45.0, 70.0],
    "estimate": [True, False],
}
ADEQUACY = {
    "adequacy": {
        "year": YEARS[1:],
        "lole_days": [0.05, 2.5],
        "lole_days_se": [0.01, 0.2],
        "eue_mwh": [3.0, 400.0],
        "samples": 1000,
    },
    "adequacy_months": {"year": 2032, "month": [1, 8], "lolh_hours": [1.0, 6.0]},
    "adequacy_hours": {"year": 2032, "hour": [18, 19], "lolh_hours": [3.0, 4.0]},
    "elcc": {"year": 2032, "name": ["solar"], "mw": 100.0, "firm_mw": 12.0, "credit": 0.12}
    | {"firm_mw_se": 1.0, "credit_se": 0.01},
}


class Parsed(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(Path(path).read_text(encoding="utf-8"))
        self.text = " | ".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        if data.strip():
            self.texts.append(data.strip().replace("\N{NO-BREAK SPACE}", " "))


@cache
def towns_plan():
    return ll.Plan.from_network(solved_towns())


@cache
def awkward_plan():
    """Names that a page or a plot might interpret, with storage, heat and a fuel link."""
    n = empty_network()
    n.name = f"</title>{SCRIPT}"
    buses = ['"><img src=x>', "東京 $\\frac$\x07"]
    n.add("Carrier", [*AWKWARD, "AC", "heat", "fuel", "pump", "chp", "tank", "cell", "servers"])
    n.c.carriers.static.loc["$x$", ["color", "co2_emissions"]] = "#123456", 0.2
    n.c.carriers.static.loc["_name", "color"] = 'red"><script>'
    n.add("Bus", buses, v_nom=380.0, x=[10.0, 11.0], y=50.0)
    n.add("Bus", ["heat", "fuel"], carrier=["heat", "fuel"])
    n.add("Line", "</svg>{{ 1 }}", bus0=buses[0], bus1=buses[1], x=10.0, s_nom=40.0)
    n.add("Generator", AWKWARD, bus=buses[0], carrier=AWKWARD, p_nom=20, marginal_cost=[1, 2, 3])
    n.add("Generator", "well", bus="fuel", carrier="fuel", p_nom=1000, marginal_cost=30.0)
    n.add("Link", "pump", bus0=buses[1], bus1="heat", carrier="pump", p_nom=20, efficiency=3.0)
    n.add("Link", "chp", bus0="fuel", bus1="heat", bus2=buses[1], carrier="chp", p_nom=100)
    n.c.links.static.loc["chp", ["efficiency", "efficiency2"]] = 0.1, 0.4
    n.add("Store", "tank", bus="heat", carrier="tank", e_nom_extendable=True, capital_cost=1.0)
    n.add("StorageUnit", "cell", bus=buses[1], carrier="cell", p_nom=10)
    n.add("Load", "town", bus=buses[1], p_set=np.tile([30.0, 70.0], 3))
    n.add("Load", "homes", bus="heat", p_set=np.tile([10.0, 50.0], 3))
    ll.set_discounting(n, 0.05, 2030)
    ll.set_lead_times(n, {"$x$": 1})
    ll.set_costs(n, "$x$", capital_usd_per_mw=5.0)
    ll.allow_orders(n, "$x$", max_order_mw=3.0)
    ll.add_large_load(n, "servers", regions={"r": buses}, mw={"r": 25.0})
    ll.allow_unserved(n, 900)
    return replace(ll.Plan.from_network(solve_plainly(n)), warnings=(SCRIPT,))


def analysed(plan):
    """The plan with made-up tables of every analysis."""
    costs = {"sector": ["servers"], "low_usd": 4e6, "high_usd": 6e6, "status": "optimal"}
    short = {"unserved_mwh": [0.0, 3100.0], "hours_short": [0.0, 21.0], "worst_mw": [0.0, 14.0]}
    tables = {
        "stress": {"year": YEARS[1:], **short},
        "stress_days": {"year": 2032, "day": [1, 200], **short},
        "reliability": {
            "year": YEARS[1:],
            "target_mwh": 9.0,
            "unserved_mwh": [0.0, 12.0],
            "status": ["met", "out_of_reach"],
        },
        "reliability_rounds": {
            "round": [0, 1],
            "days": [5, 8],
            "total_cost_usd": [9e6, 10e6],
            "investment_usd": [3e6, 5e6],
        },
        "headroom": {
            "year": 2032,
            "bus": ["01001", "NA"] * 2,
            "curtailment": [0, 0, 0.005, 0.005],
            "mw": [5.0, 25.0, 8.0, np.inf],
        },
        "who_pays": {
            **costs,
            "added_cost_usd": 5e6,
            "usd_per_mwh": 50.0,
            "low_usd_per_mwh": 40.0,
            "high_usd_per_mwh": 60.0,
        },
        "who_pays_years": {"sector": "servers", "year": YEARS, "added_base_usd_per_mwh": [1, 2, 4]},
        "flexibility_value": {**costs, "saved_usd": 5e6},
        "judged": {"scenario": [SCRIPT, "late"], **FUTURES},
        "retirements": {"year": 2031, "carrier": "coal", "name": ["a", "b"], "mw": [20.0, 5.0]},
        "reserves": {"year": YEARS, "required_mw": 9.0, "shortfall_mwh": [30.0, 0.0, 0.0]},
    }
    buses = plan.network.c.buses.static.index[:2]
    return with_tables(plan, **tables, **QUEUE, **ADEQUACY, connect={"bus": buses, **CONNECT})


def with_tables(plan, **tables):
    return replace(plan, tables=plan.tables | {k: pd.DataFrame(v) for k, v in tables.items()})


def served(**tables):
    """The two towns on representative days, with nothing unserved."""
    unserved = towns_plan().unserved.assign(mwh=0.0)
    return with_tables(towns_plan(), **{"unserved": unserved, "days": DAYS, **tables})


def hedged(plan):
    """The plan's orders in two scenarios: `boom` doubles those after the first year."""
    orders = plan.orders
    later = orders["order_year"] > orders["order_year"].min()
    boom = orders.assign(**{c: orders[c] * (1 + later) for c in ("mw", "mwh", "capital_usd")})
    return with_tables(
        plan,
        orders=pd.concat(
            [boom.assign(scenario="boom"), orders.assign(scenario="base")]
        ).reset_index(drop=True),
        common_orders=orders[~later],
        scenarios={"scenario": ["boom", "base"], **FUTURES},
        stranded={"sector": ["servers"], "stranded_usd": 4e4, "minimum_take_share": np.nan},
    )
