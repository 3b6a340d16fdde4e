"""Draw a small grid and a set of features, and solve them by every route that accepts them.

What a draw does not state has its default: annuities, computed credits, few orders, a permanent
split, and a reserve that gives way.
"""

import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np
import pandas as pd
import pypsa
from pytest import approx

import pypsa_largeloads as ll
from pypsa_largeloads.assembly.days import all_snapshots
from pypsa_largeloads.assembly.network import build_network
from pypsa_largeloads.cases.inputs import read_inputs
from pypsa_largeloads.model.core import assets, electricity
from pypsa_largeloads.model.grid import security
from pypsa_largeloads.solver import choose, highs
from pypsa_largeloads.solver.building import build_model
from pypsa_largeloads.solver.matrices import positions
from pypsa_largeloads.study.changes import merge
from pypsa_largeloads.study.schema import validate

GAP = 1e-4
# A plan's hours may be this far from those of the model on the real hours.
ROUNDING_MW = 2e-3
FREE = {"fixed_om_usd_per_mw_year": 0}


class SummerPermit(ll.Constraint):
    """A rule with dates."""

    name, scope, lifted_in_emergency = "summer_permit", "day", True
    mw: float

    def define(self, model):
        in_july = model.n.snapshots.get_level_values(-1).month == 7
        coal = model.output_mw("coal").sum("asset")
        model.add_constraints(coal.isel(snapshot=np.flatnonzero(in_july)), "<=", self.mw)


class PeakMustRun(ll.Constraint):
    """A rule that is not linear in the data: it holds only in the year's busiest steps."""

    name, scope, lifted_in_emergency = "peak_must_run", "day", True
    mw: float

    def define(self, model):
        town = model.n.loads_t.p_set["town"].to_numpy()
        gas = model.output_mw("gas").sum("asset")
        busy = np.flatnonzero(town >= np.quantile(town, 0.8))
        model.add_constraints(gas.isel(snapshot=busy), ">=", self.mw)


class CoalShare(ll.Constraint):
    """A yearly rule that follows the demand, and lets the days be taken in turn."""

    name, scope, same_every_day = "coal_share", "year", True
    share: float

    def define(self, model):
        coal = model.annual(model.output_mw("coal").sum("asset"))
        model.add_constraints(coal, "<=", self.share * model.annual(model.demand_mw()))


def works_on_a_day(n, snapshots):
    """A function with a date and a period: a line is derated on 29 June of the last year."""
    period, dates = (n.snapshots.get_level_values(level) for level in (0, 1))
    steps = np.flatnonzero((period == period.max()) & (pd.to_datetime(dates).day == 29))
    flow = n.model["Line-s"].sel(name="ab").isel(snapshot=steps)
    n.model.add_constraints(flow <= 15, name="works")


def load(**terms):
    return {"large_loads": {"data": terms}}


def technology(name, **terms):
    return {"technologies": {name: terms}}


BOOM = {
    "known_in": 2026,
    "valuation": False,
    "scenarios": {
        "boom": {"probability": 0.3, "set": {"large_loads.data.scale": 2}},
        "base": {"probability": 0.7},
    },
}
LOLE_DAYS = 10.0
FEATURES = {
    "batteries": technology(
        "battery",
        kind="storage",
        storage_hours=12,
        round_trip_efficiency=0.9,
        sites=["b"],
        capital_usd_per_mw=5e5,
        **FREE,
    ),
    "upgrades": technology("line", capital_usd_per_mw=3e5, **FREE),
    "whole units": technology("gas", unit_mw=15),
    "retirement": technology("coal", may_retire=True, fixed_om_usd_per_mw_year=2e5),
    "corridor": {"corridors": {"new": {"beside": "ab", "capital_usd": 2e7, "lead_time_years": 1}}},
    "security": {"security": {"outages": "lines", "rating_factor": 1.3}},
    "reserves": {"reserves": {"load_share": 0.15}},
    "losses": {"losses": {"segments": 2}},
    "peak": {"peak": {"mw": {2025: 100, 2026: 260}}},
    "spill": {"costs": {"spill": 20}},
    "CO2 cap": {"policy": {"co2_cap_t": {2026: 4.5e5}}},
    "CO2 price": {"policy": {"co2_price_usd_per_t": 30}},
    "clean share": {"policy": {"clean_share": {2026: 0.3}, "clean_technologies": ["wind"]}},
    "hourly split": load(split="hourly"),
    "overnight capital": {"costs": {"capital": "overnight"}},
    "twin plants": {},
    "curtailment": load(flexibility={"curtailment": {"usd_per_mwh": 30, "energy_share": 0.05}}),
    "shifting": load(flexibility={"shifting": {"usd_per_mwh": 2, "share": 0.3}}),
    "delay": load(flexibility={"delay": {"usd_per_mw_year": 4e5, "share": 0.3}}),
    "hourly prices": {},
    "ramps": {},
    "rule with dates": {"constraints": {"summer_permit": {"mw": 25}}},
    "rule on the data": {"constraints": {"peak_must_run": {"mw": 30}}},
    "yearly rule": {"constraints": {"coal_share": {"share": 0.3}}},
    "function with dates": {},
    "scenarios": {"uncertainty": BOOM},
    "CVaR": {"uncertainty": BOOM | {"risk_preference": {"alpha": 0.7, "omega": 0.5}}},
    "unserved target": {
        "costs": {"unserved": 100},
        "reliability": {"unserved_share": 1e-3},
    },
    "LOLE": {"reliability": {"lole_days": LOLE_DAYS, "samples": 100}},
    "storage that carries": {"days": {"storage": "carry"}},
    "queue": {},
}
# The second of each pair is refused with the first.
REFUSED = {"LOLE": "function with dates", "queue": "peak"}
PROJECTS = "name,bus,mw,start\nhall,b,30,2025\nworks,c,120,2026\n"
# These are drawn less often, since with any of them no route takes the days in turn.
RARE = ("rule with dates", "rule on the data", "function with dates", "corridor")


@dataclass(frozen=True)
class Draw:
    features: list
    n: pypsa.Network
    study: ll.Study

    @property
    def function(self):
        return works_on_a_day if "function with dates" in self.features else None


def features_of(seed):
    chances = np.random.default_rng([seed, 0]).random(len(FEATURES))
    pairs = zip(FEATURES, chances, strict=True)
    drawn = [name for name, chance in pairs if chance < (0.2 if name in RARE else 0.35)]
    return [name for name in drawn if name not in map(REFUSED.get, drawn)]


def draw(seed, features, folder, days=6):
    """Three buses in a ring, on some days around the start of July, for two years.

    A project list is written to `folder`.
    """
    rng = np.random.default_rng([seed, 1])
    n = pypsa.Network()
    steps = 2 * days
    first = pd.Timestamp("2019-07-01") - pd.Timedelta(days=days // 2)
    n.set_snapshots(pd.date_range(first, periods=steps, freq="12h"))
    n.snapshot_weightings.loc[:, :] = 12.0
    n.add("Carrier", ["AC", "coal", "gas", "twin", "wind"], co2_emissions=[0, 0.9, 0.4, 0.4, 0])
    n.add("Bus", list("abc"), v_nom=220.0)
    lines = {"x": rng.uniform(5, 15, 3), "r": rng.uniform(1, 4, 3), "s_nom": rng.uniform(40, 70, 3)}
    n.add("Line", ["ab", "bc", "ca"], bus0=list("abc"), bus1=list("bca"), **lines, carrier="AC")
    n.add("Load", "town", bus="b", p_set=rng.uniform(30, 90, steps))
    n.add("Load", "mill", bus="c", p_set=rng.uniform(10, 40, steps))
    n.add("Generator", "coal", bus="a", carrier="coal", p_nom=100, marginal_cost=15)
    n.add("Generator", "gas", bus="b", carrier="gas", p_nom=40, marginal_cost=rng.uniform(40, 60))
    n.add("Generator", "wind", bus="c", carrier="wind", p_nom=40, p_max_pu=rng.random(steps))
    if "hourly prices" in features:
        n.generators_t.marginal_cost["gas"] = rng.uniform(10, 90, steps)
    if "ramps" in features:
        n.generators.loc["coal", ["ramp_limit_up", "ramp_limit_down"]] = 0.15
    if "LOLE" in features:
        n.generators["forced_outage_rate"] = [0.05, 0.05, 0.0]
        n.generators[["mean_repair_hours", "outage_unit_mw"]] = 24.0, 20.0
    # Unless it is paid at once, a year of service bears about a sixteenth of the capital.
    gas_usd, wind_usd = rng.uniform(1e5, 4e5, 2) * (1 if "overnight capital" in features else 10)
    sections = {
        "format_version": 1,
        "years": {"first": 2025, "last": 2026},
        "days": {"source": "all", "storage": "daily"},
        "demand": {"annual_growth": 0.1},
        "costs": {"unserved": 600, "discount_rate": 0.05},
        "lead_times": {"gas": 1, "wind": 1},
        "technologies": {
            "gas": {"capital_usd_per_mw": gas_usd, **FREE},
            "wind": {"capital_usd_per_mw": wind_usd, **FREE},
        },
        "regions": {"buses": {"east": ["b", "c"]}},
        **load(mw={"east": {2025: 10, 2026: rng.uniform(20, 50)}}),
    }
    if "twin plants" in features:
        usd = n.generators.at["gas", "marginal_cost"]
        n.add("Generator", "twin", bus="b", carrier="twin", p_nom=5, marginal_cost=usd)
        n.generators.loc["twin", n.generators.columns.intersection(["forced_outage_rate"])] = 0.0
        sections = merge(sections, technology("twin", **sections["technologies"]["gas"]))
    if "queue" in features:
        (folder / "projects.csv").write_text(PROJECTS)
        sections["large_loads"]["servers"] = {"projects": folder / "projects.csv"}
    for name in features:
        sections = merge(sections, FEATURES[name])
    late = sections["technologies"].keys() & {"battery", "line", "twin"}
    sections["lead_times"] |= dict.fromkeys(sorted(late), 1)
    return Draw(features, n, validate(sections, "drawn"))


def plans(drawn):
    """The plan of each route that accepts the study."""
    alone = {"known_in": 2026, "valuation": False, "scenarios": {"only": {"probability": 1}}}
    unscreened = drawn.study.with_overrides({"outage_screens": False})
    hedged = unscreened.with_overrides({"uncertainty": alone})

    def solve(stated, method):
        terms = {"extra_functionality": drawn.function, "gap": GAP, "workers": 1}
        command = ll.queue if "queue" in drawn.features else ll.solve
        plan = command(stated, network=drawn.n, method=method, **terms)
        return plan.scenarios.get("only", plan) if command is ll.solve else plan

    found = {"whole": solve(unscreened if drawn.study.uncertainty else drawn.study, "whole")}
    if drawn.study.uncertainty is None:
        found["scenarios"] = solve(hedged, "auto")
    if not {"security", "corridor"} <= set(drawn.features):
        with patch.object(choose, "_MOST_INTERIOR_DAYS", 0):
            found["days in turn"] = solve(unscreened, "benders")
    if "security" not in drawn.features:
        found["interior point"] = solve(unscreened, "interior_point")
    return found


class RealHours:
    """The model of the study on its real hours, with no day inferred or taken apart."""

    def __init__(self, drawn, study):
        inputs = read_inputs(study, drawn.n)
        self.n = build_network(inputs, all_snapshots(inputs))
        self.built = build_model(self.n, drawn.function)

    def least_cost_with(self, plan):
        """The least cost if each plant and line runs as in the plan. It raises if it cannot."""
        (hourly,) = plan.hourly()
        n, built = self.n, self.built
        plants = assets.own(n, "Generator")
        output = hourly.generators_t.p.T.groupby(hourly.generators["carrier"]).sum().T
        flows = (hourly.lines_t.p0 - hourly.lines_t.p1) / 2
        lines = ["ab", "bc", "ca"]
        low, high = built.lp.low.copy(), built.lp.high.copy()
        for variable, names, mw in (
            ("Generator-p", plants.index, output[plants["carrier"]]),
            ("Line-s", lines, flows[lines]),
        ):
            labels = n.model[variable].labels.sel(name=list(names)).transpose("snapshot", ...)
            columns = positions(built.column_labels)[labels.to_numpy()]
            low[columns], high[columns] = mw.to_numpy() - ROUNDING_MW, mw.to_numpy() + ROUNDING_MW
        lp = replace(built.lp, low=low, high=high)
        x = highs.solve_integer(lp, None, mip_rel_gap=GAP).x
        built.assign(x, None, "optimal")
        assert security.largest_excess_mw(n) < 10 * ROUNDING_MW
        return float(lp.cost @ x)


def objective_usd(plan):
    return plan.figures.get("risk_adjusted_cost_usd", plan.total_cost_usd)


def assert_first_decisions_agree(plan):
    for table, year in (("orders", "order_year"), ("retirements", "year")):
        mw = pd.DataFrame(
            {
                name: rows[rows[year] < plan.figures["known_in"]]
                .groupby(["name", year])["mw"]
                .sum()
                for name, own in plan.scenarios.items()
                if (rows := own.tables.get(table)) is not None
            }
        ).fillna(0.0)
        assert mw.empty or np.ptp(mw.to_numpy(), axis=1) == approx(0, abs=ROUNDING_MW), table


def years_met(plan, table):
    status = plan.tables[table].set_index("year")["status"]
    assert set(status) <= {"met", "too_soon", "out_of_reach"}, status
    return status.index[status == "met"].tolist()


def assert_targets_hold(plan, n, **sampling):
    """In one scenario, by a count of its hours and by samples that it was not planned on."""
    terms = plan.study.reliability
    if terms.unserved_share is not None:
        mw = pd.concat(h.generators_t.p[electricity.shedders(h)].sum(axis=1) for h in plan.hourly())
        demand_mwh = plan.demand.groupby("year")["mwh"].sum()
        for year in years_met(plan, "reliability"):
            assert 8760 * (mw[year].mean() - ROUNDING_MW) <= terms.unserved_share * demand_mwh[year]
    if terms.lole_days is not None and (years := years_met(plan, "adequacy_target")):
        tested = ll.adequacy(plan, network=n, years=years, samples=200, seed=7, **sampling)
        days, error = (tested["adequacy"][name] for name in ("lole_days", "lole_days_se"))
        assert (days <= LOLE_DAYS + 4 * error).all(), days


def assert_firm_mw_are_served(plan):
    """In every scenario the projects draw their firm MW all year, and none of it is shed."""
    firm_mw = plan.tables["queue"].groupby("year")["firm_mw"].sum()
    for own in plan.scenarios.values() or [plan]:
        drawn, shed = (
            rows[rows["sector"] == "servers"].groupby("year")["mwh"].sum() / 8760
            for rows in (own.demand, own.tables["unserved"])
        )
        assert drawn.sub(firm_mw, fill_value=0.0).to_numpy() == approx(0, abs=ROUNDING_MW)
        assert shed.sum() == approx(0, abs=ROUNDING_MW)


def assert_sound(plan, n, **sampling):
    """What holds of any right answer, though it need not be the only one."""
    assert plan.status == "optimal"
    assert plan.costs["discounted_usd"].sum() == approx(plan.total_cost_usd)
    assert objective_usd(plan) >= (1 - GAP) * plan.total_cost_usd
    assert_first_decisions_agree(plan)
    if "queue" in plan.tables:
        assert_firm_mw_are_served(plan)
    for own in plan.scenarios.values() or [plan]:
        assert_targets_hold(own, n, **sampling)


def check(seed, features=None):
    """Fail unless each route's answer is sound, and they agree wherever there is only one."""
    with TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", ll.LargeLoadsWarning)
        drawn = draw(seed, features or features_of(seed), Path(folder))
        found = plans(drawn)
        models = {}
        for route, plan in found.items():
            try:
                assert_sound(plan, drawn.n)
                _assert_like(found["whole"], plan, drawn.features)
                _assert_hours_obey_the_model(plan, drawn, models)
            except AssertionError as error:
                error.add_note(f"seed {seed}, {route}, with {drawn.features}")
                raise
        if "security" not in drawn.features and drawn.study.uncertainty is None:
            screen = found["whole"].tables["line_screen"]
            assert "untested" not in set(screen["status"]), f"seed {seed}: {screen['reason'][0]}"
        if {"reserves", "unserved target", "queue"}.isdisjoint(drawn.features):
            plan = next(iter(plan.scenarios.values()), plan)
            (year,) = ll.stress(plan, years=2026, network=drawn.n)["stress"].itertuples()
            tested = year.operating_usd + 600 * year.unserved_mwh
            planned = year.estimated_operating_usd + 600 * year.estimated_unserved_mwh
            assert tested == approx(planned, rel=1e-4), f"seed {seed}, stress, {drawn.features}"


def _assert_like(whole, plan, features):
    """The cuts for LOLE depend on the plans that were tried, so those answers may differ."""
    if "LOLE" in features:
        return
    if "queue" in features:
        firm_mw = [own.tables["queue_years"]["firm_mw"].tolist() for own in (plan, whole)]
        assert firm_mw[0] == approx(firm_mw[1], rel=0.01, abs=0.1)
    else:
        assert objective_usd(plan) == approx(objective_usd(whole), rel=GAP)


def _assert_hours_obey_the_model(plan, drawn, models):
    """That model has no target and knows the future, so with either it may find a cheaper plan."""
    is_relaxed = plan.scenarios or plan.study.reliability.has_target or "queue" in plan.tables
    for own in plan.scenarios.values() or [plan]:
        key = repr(own.study.large_loads)
        if key not in models:
            models[key] = RealHours(drawn, own.study)
        usd = models[key].least_cost_with(own)
        assert usd <= (1 + 2 * GAP) * own.total_cost_usd
        assert is_relaxed or usd == approx(own.total_cost_usd, rel=2 * GAP)
