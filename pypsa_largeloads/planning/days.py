"""Which days a study's scenarios are planned on."""

from dataclasses import replace

from pypsa_largeloads import notices
from pypsa_largeloads.assembly.days import add_real_days, choose_days, mean_days
from pypsa_largeloads.inputs.data import Days, Inputs
from pypsa_largeloads.planning.prepared import Prepared
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.solver.lp import fingerprint
from pypsa_largeloads.study.schema import DaySettings


def days_by_scenario(prepared: Prepared) -> dict[str, Days]:
    """The days that each scenario asks for. Those with the same weather are clustered once."""
    known: dict[str, Days] = {}
    days = {}
    for scenario, own in prepared.leaves:
        inputs = own.inputs
        series = [frame.to_numpy(dtype=float) for frame in inputs.series.values()]
        key = f"{inputs.study.days!r} {list(inputs.series)} {fingerprint(series)}"
        if key not in known:
            known[key] = choose_days(inputs)
        days[scenario.name] = known[key]
    return days


def on_common_days(prepared: Prepared) -> Prepared:
    """A study whose plans are to be compared: on all days, if it limits unserved energy.

    On representative days that limit gives each plan its own hard days, and so its own costs.
    """

    def on_all_days(inputs: Inputs) -> Inputs:
        study = inputs.study
        if study.reliability.unserved_share is None or study.days.source == "all":
            return inputs
        stated = study.days.storage or "daily"
        days = DaySettings(source="all", storage="carry" if stated == "published" else stated)
        return replace(inputs, study=study.model_copy(update={"days": days}))

    return prepared.with_inputs(on_all_days)


def days_of_plan(inputs: Inputs, plan: Plan) -> Days:
    """The days that a plan was made on, with those that a reliability target added."""
    table = plan.tables.get("days")
    if table is not None and inputs.study.days.source not in ("all", "published"):
        groups = [str(text).split() for text in table["days_of_year"]]
        return mean_days(inputs, [tuple(int(day) - 1 for day in group) for group in groups])
    with notices.collect([], show=False):
        days = choose_days(inputs)
    rounds = plan.tables.get("reliability_rounds")
    added = [] if rounds is None or days.kind == "all" else " ".join(rounds["added_days"]).split()
    return add_real_days(inputs, days, [int(day) - 1 for day in added]) if added else days
