"""The sentences of the first screen, and the table of orders, against plans worked by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from dispatch_kit import solve, town
from plan_cases import YEARS
from report_cases import ADEQUACY, DAYS, analysed, hedged, served, towns_plan, with_tables
from study_kit import study

import pypsa_largeloads as ll
from pypsa_largeloads.report import units
from pypsa_largeloads.report.answer import footnote
from pypsa_largeloads.report.blocks import Table
from pypsa_largeloads.report.order_limits import Limits
from pypsa_largeloads.report.plan_page import findings, plan_page
from pypsa_largeloads.report.view import View


def said(plan, topic):
    opening, rest = findings(Limits(View(plan)))
    (finding,) = [f for f in (*opening, *rest) if f.topic == topic]
    return f"{finding.tone}: {finding.lead} {finding.text}".strip()


def column(plan, title, heading):
    blocks = [block for section in plan_page(View(plan)).sections for block in section.blocks]
    (table,) = [block for block in blocks if isinstance(block, Table) and block.title == title]
    return [row[list(table.head).index(heading)] for row in table.rows]


def limits(plan):
    """For the line and the gas of 2030, and then of 2031."""
    return column(plan, "Orders by year and technology", "The limit that it relieves")


def studied(plan, **settings):
    return replace(plan, study=study(**settings))


def test_the_reason_is_the_growth_and_the_limits_that_bind():
    # A year has 20 hours. Demand goes from 80 MW to 110 MW, all of it for the servers.
    assert said(towns_plan(), "Why") == (
        "plain: Demand grows by 38% from 2030 to 2031. A year then needs another 600 MWh for "
        "servers. The limit behind the line upgrades is congestion."
    )
    assert limits(towns_plan())[0] == "Congestion in 2031: =1+1 is at its rating for 20 hours."


def test_no_limit_is_named_unless_it_binds_and_the_order_eases_it():
    plan = with_tables(towns_plan(), congestion=towns_plan().congestion.assign(hours_congested=0.0))
    n = plan.network.copy()
    n.c.buses.dynamic["marginal_price"].loc[:, :] = 20.0
    plan = replace(plan, _network=n)
    assert {text[:26] for text in limits(plan)} == {"None binds once it serves."}
    flows = plan.congestion.assign(hours_congested=[20.0, 0.0, 0.0])
    cleared = "Congestion: =1+1 is at its rating for 20 hours in 2030, and for none in 2031."
    assert limits(with_tables(plan, congestion=flows))[0] == cleared
    assert "show no binding limit" in said(plan, "Why")

    rule = {"name": "", "price": 70.0, "unit": "USD/MW-year"}
    early = with_tables(plan, shadow_prices={"year": [2030], "limit": "peak_capacity", **rule})
    assert "show no binding limit" in said(early, "Why")
    both = {"year": 2031, "limit": ["peak_capacity", "co2_cap"], **rule}
    bound = with_tables(plan, shadow_prices=both)
    assert limits(bound)[1] == "The peak requirement in 2031, at 70.0 USD/MW-year."
    assert "show no binding limit" in said(studied(bound, peak={"credits": {"gas": 0}}), "Why")

    pairs = {"year": [2031], "component": "Line", "branch": "=1+1", "outage": "twin"}
    secure = with_tables(plan, security={**pairs, "hours_binding": 3.0})
    assert limits(secure)[0] == "Outages in 2031: the loss of twin fills =1+1."

    # Gas runs at 20 USD/MWh, so supply is tight above 40.
    n.c.buses.dynamic["marginal_price"].loc[n.snapshots[-1], "01001"] = 39.0
    assert "show no binding limit" in said(plan, "Why")
    n.c.buses.dynamic["marginal_price"].loc[n.snapshots[-1], "01001"] = 500.0
    assert limits(plan)[1].startswith("Tight supply in 2032. Prices reach 500 USD/MWh")


def test_a_plant_that_burns_from_a_fuel_bus_relieves_tight_supply():
    n = town(plant_mw=0.0)
    n.remove("Generator", "plant")
    n.add("Bus", "pipe", carrier="gas")
    n.add("Generator", "well", bus="pipe", carrier="gas", p_nom=1000, marginal_cost=10.0)
    turbine = {"carrier": "turbine", "efficiency": 0.5, "capital_cost": 1e5}
    n.add("Link", "turbine", bus0="pipe", bus1="west", p_nom_extendable=True, **turbine)
    plan = solve(n, lead_times={"turbine": 0}, days={"source": "all"})
    # The dearest step repays the plant: 20 + 200,000 / 547.5 USD/MWh.
    assert limits(plan)[0].startswith("Tight supply in 2025. Prices reach 385 USD/MWh")


def test_the_latest_date_is_the_year_of_service_less_the_lead_time():
    # The gas that is ordered in 2030 waits for its site until 2032.
    orders = towns_plan().orders.query("order_year == 2030")
    orders = orders.assign(service_year=np.where(orders["carrier"] == "gas", 2032, 2031))
    plan = studied(with_tables(towns_plan(), orders=orders), lead_times={"gas": 1, "line": 1})
    dates = column(plan, "Orders by year and technology", "Order by")
    assert dates == ["1 Jan 2030", "1 Jan 2031"]


def test_a_year_without_orders_says_when_the_first_are_due():
    later = served(orders=towns_plan().orders.query("order_year > 2030"))
    assert "Order nothing in 2030. The first orders are due in 2031" in said(later, "The decision")
    none = served(orders=towns_plan().orders.head(0))
    assert "nothing in any year" in said(none, "The decision")


def test_samples_without_a_shortage_confirm_the_standard_only_if_they_are_enough():
    """The data has 4 days, so 3,000 samples are 33 years, which at 0.1 days a year would show 3."""
    risk = {"year": YEARS, "lole_days": 0.0, "lole_days_se": 0.0}
    few, many = (
        said(served(adequacy=risk | {"samples": n}), "Plant outages") for n in (2500, 3000)
    )
    assert few.startswith("partly") and "too few to be sure" in few and many.startswith("holds")


def test_what_was_not_tested_is_said():
    for topic in ("Real days", "Line outages", "Plant outages", "AC power flow", "Scenarios"):
        assert said(served(), topic).startswith("untested: Not tested.")
    assert "2 representative days a year" in said(served(), "Total cost")
    text = said(with_tables(towns_plan(), days=DAYS), "Real days")
    assert text.startswith("fails: The plan falls short in 2030. That is even on its modelled")


def test_real_days_hold_only_as_far_as_they_were_tested():
    hard = {"year": YEARS, "day": 7, "unserved_mwh": 0.0, "hours_short": 0.0, "worst_mw": 0.0}
    assert said(served(real_days=hard), "Real days").startswith("partly: The plan holds on the")
    # 2031 has a demand of 2,200 MWh.
    text = said(served(real_days=hard | {"unserved_mwh": [0, 22.0, 0]}), "Real days")
    assert text.startswith("fails: The plan falls short in 2031.") and "which is 1% of" in text
    assert said(served(stress=hard), "Real days").startswith("holds: The plan holds. Tested on")
    text = said(served(stress=hard | {"year": [2032]}), "Real days")
    assert text.startswith("partly") and "2030 and 2031 was not tested" in text
    # A year that passes the stress test does not hide another that is known to fail.
    known = hard | {"unserved_mwh": [0, 22.0, 0]}
    mild = replace(served(real_days=known, stress=hard), _notes={"stress": {"weather": "mild.csv"}})
    for plan in (served(real_days=known, stress=hard | {"year": [2032]}), mild):
        assert said(plan, "Real days").startswith("fails: The plan falls short in 2031.")
    # Nor do a few real days hide the shortage of the modelled ones.
    text = said(with_tables(towns_plan(), days=DAYS, real_days=hard), "Real days")
    assert text.startswith("fails: The plan falls short in 2030.")
    assert said(served(real_days=known, stress=hard), "Real days").startswith("holds")


def test_a_secure_grid_that_sheds_load_does_not_pass():
    pairs = pd.DataFrame(columns=["year", "component", "branch", "outage", "hours_binding"])
    assert said(served(security=pairs), "Line outages").startswith("partly: The grid is secure")
    short = with_tables(towns_plan(), security=pairs)
    assert said(short, "Line outages").startswith("fails") and "2030" in said(short, "Line outages")
    passed = with_tables(short, stress={"year": [2032], "unserved_mwh": 0.0}, stress_security=pairs)
    assert said(passed, "Line outages").startswith("fails: The grid is secure, but demand goes")
    later = studied(short, security={"outages": "lines", "first_year": 2031})
    text = said(later, "Line outages")
    assert text.startswith("partly") and text.endswith("It was not tested in 2030.")


@pytest.mark.parametrize(
    ("days", "start"),
    [
        ([0.01, 0.02, 2.5], "fails: The plan misses the usual standard of 0.1 days a year in 2032"),
        ([0.01, 0.02, 0.09], "partly: The plan meets"),
        ([0.01, 0.02, 0.03], "holds: The plan meets"),
    ],
)
def test_adequacy_is_judged_with_its_sampling_error(days, start):
    table = {"year": YEARS, "lole_days": days, "lole_days_se": 0.01}
    assert said(served(adequacy=table), "Plant outages").startswith(start)


def test_adequacy_without_the_network_is_no_full_pass():
    table = {"year": YEARS, "lole_days": 0.0, "network_lole_days": np.nan}
    text = said(served(adequacy=table), "Plant outages")
    assert text.startswith("partly") and "network's limits were left out" in text


def test_adequacy_is_judged_by_the_studys_own_target():
    target = {"year": YEARS, "target_days": 3.0, "status": ["too_soon", "met", "met"]}
    text = said(served(**ADEQUACY, adequacy_target=target), "Plant outages")
    assert "meets the target of 3 days" in text and "2.50 ± 0.20 days" in text
    assert "met in 2031 and 2032; too soon for any order in 2030" in text
    missed = target | {"lole_days": [9.0, 0.05, 2.5]}
    text = said(served(**ADEQUACY, adequacy_target=missed), "Plant outages")
    assert text.startswith("fails: The plan misses the target of 3 days a year in 2030.")


def test_a_hedged_plan_orders_what_is_common_and_adds_no_scenarios(monkeypatch):
    plan = hedged(served())
    text = said(plan, "Not ready to sign")
    assert text.startswith("fails: This plan fails 1 test: scenarios. In 2030, it would order")
    assert "40.0 MW of line upgrades and 10.0 MW of gas" in text and "14.00 thousand" in text
    title = "Later orders, by scenario"
    assert (column(plan, title, "boom"), column(plan, title, "base")) == (["60"] * 2, ["30"] * 2)
    short = {"year": 2032, "scenario": ["base", "boom"], "unserved_mwh": [5.0, 28.0]}
    text = said(with_tables(plan, stress=short), "Real days")
    assert "2032 in the scenario boom: it leaves 28.0 MWh unserved, which is 1%" in text
    risk = {"year": 2032, "scenario": ["base", "boom"], "lole_days": [0.05, 2.0], "samples": 9}
    text = said(with_tables(plan, adequacy=risk | {"conditions": "rate=0.2"}), "Plant outages")
    assert "with rate=0.2." in text
    assert "in 2032, in 1 of 2 scenarios" in text and "2032 of the scenario boom" in text

    summary = plan.summary | {"value_of_hedging_usd": 7e3, "value_of_information_usd": None}
    summary |= {"rounding_cost_usd": 2e3}
    monkeypatch.setattr(ll.Plan, "summary", summary)
    text = said(plan, "Scenarios")
    assert "falls short in 1 of 2 scenarios" in text and "200.00 to 300.00 thousand USD" in text
    assert "Hedging saves 7.00 thousand USD" in text and "expected values" in text
    summary["value_of_hedging_usd"] = -7e3
    assert "dearest scenarios adds 7.00 thousand USD" in said(plan, "Scenarios")
    assert "whole units adds 2.00 thousand USD (discounted)" in said(plan, "Also")


def test_the_footnote_claims_no_more_than_the_bound_proves():
    plan = replace(towns_plan(), lower_bound_usd=4e3, gap=0.001)
    assert "no plan costs less than 4.00 thousand USD" in footnote(View(plan))
    met = with_tables(plan, adequacy_target={"year": [2030], "status": "met"})
    assert "costs less" not in footnote(View(met))
    bounded = replace(met, figures={**met.figures, "least_cost_at_standard_usd": 3e3})
    assert "that meets the standard costs less than about 3.00 thousand" in footnote(View(bounded))


def test_a_hedged_plan_takes_from_its_scenarios_what_has_no_mean():
    rule = {"year": [2031], "limit": "peak_capacity", "name": "", "price": 7.0, "unit": "USD/MW"}
    waits = {"year": [2032], "sector": "servers", "decision": "deferred", "mw": 15.0}
    pairs = pd.DataFrame(columns=["year", "component", "branch", "outage", "hours_binding"])
    base = served(shadow_prices=rule, security=pairs)
    boom = with_tables(towns_plan(), connections=waits)
    plan = replace(hedged(served()), _scenarios={"boom": boom, "base": base})
    plan = studied(plan, security={"outages": "lines"})
    assert "behind the gas is the peak requirement" in said(plan, "Why")
    assert "up to 15.0 MW waits in 2032" in said(plan, "Large loads")
    assert "demand goes unserved in 2030" in said(plan, "Line outages")


def test_each_large_load_is_told_when_it_is_served():
    text = said(towns_plan(), "Large loads")
    assert "Servers: due from 2030, short in 2030, and served in full from 2031." in text
    assert said(served(), "Large loads").endswith("Servers: served from 2030.")
    waits = {"year": [2032], "sector": "servers", "decision": "deferred", "mw": 15.0}
    text = said(served(connections=waits), "Large loads")
    assert text.startswith("partly") and "15.0 MW waits in 2032, and not in full by the end" in text


def test_the_queue_a_new_load_and_the_rest_have_their_sentences():
    plan = analysed(served())
    text = said(plan, "The queue")
    assert "By 2032, 60.0 MW of the 100 MW requested is firm. Another 8.00 MW is flexible." in text
    assert "1 in full on time, 1 late, and 1 not in full by 2032" in text and "“line”" in text
    assert "2 representative days a year, without line outages" in text
    years = column(plan, "Each project, largest first", "All that it asks is firm from")
    assert years == [units.DASH, "2032", "2031"]
    unsized = {"project": ["mill"], "year": 2032, "firm_mw": 0.0, "limit": "no size is stated"}
    years = {"year": [2032], "real_days_unserved_mwh": 9.0, "real_days_unserved_mwh_before": 2.0}
    rows = pd.concat([plan.tables["queue"], pd.DataFrame(unsized).assign(sector="servers")])
    more = with_tables(plan, queue=rows.reset_index(drop=True), queue_years=years)
    text = said(more, "The queue")
    assert "Of 3 projects" in text and "mill is left out" in text and "up to 7.00 MWh" in text
    assert "no size is stated" in column(more, "Each project, largest first", "Last held back by")
    # The sooner bus is only an estimate.
    assert "50.0 MW can be firm at bus NA from 2032. It adds 70.00" in said(plan, "A new load")
    assert "closes 25.0 MW of coal early, from 2031" in said(plan, "Also")
    assert "falls short in 2030" in said(plan, "Reserves")
    assert "1 of 2 scenarios that it was not made for" in said(plan, "Other scenarios")


@pytest.mark.parametrize(
    ("costs", "words"),
    [
        ({"discount_rate": 0}, "USD, not discounted."),
        ({"discount_rate": 0.05, "discounting": "line_capital"}, "only line capital discounted."),
    ],
)
def test_a_cost_is_not_called_discounted_unless_it_is(costs, words):
    assert words in said(studied(towns_plan(), costs=costs), "Total cost")


@pytest.mark.parametrize("seed", range(5))
def test_a_list_of_years_reads_back_as_the_same_years(seed):
    years = set(np.random.default_rng(seed).integers(2025, 2040, 10).tolist())
    spans = [part.split(" to ") for part in units.years(years).replace(" and", ",").split(", ")]
    assert {y for span in spans for y in range(int(span[0]), int(span[-1]) + 1)} == years
