"""Build a study's models without solving them, since the hooks refuse some things only then."""

from collections.abc import Callable

import pypsa

from pypsa_largeloads import notices
from pypsa_largeloads.assembly.days import choose_days
from pypsa_largeloads.assembly.network import build_network
from pypsa_largeloads.inputs.data import Days
from pypsa_largeloads.planning import many_days
from pypsa_largeloads.planning.own_rules import check_size
from pypsa_largeloads.planning.pipeline import checked
from pypsa_largeloads.planning.prepared import Prepared
from pypsa_largeloads.planning.problem import Problem
from pypsa_largeloads.planning.size import refuse_too_large
from pypsa_largeloads.solver import choose
from pypsa_largeloads.solver.building import build_model
from pypsa_largeloads.solver.job import Job


def check_model(
    prepared: Prepared, callback: Callable[[str], None] | None = None
) -> tuple[Days, pypsa.Network]:
    """The days and the network of the study without its scenarios, once all models are built."""
    prepared = checked(prepared)
    inputs = prepared.inputs
    days = choose_days(inputs)
    if many := many_days.days_to_stream(inputs, days):
        refuse_too_large(inputs, many, streamed=True)
        n, built = many_days.builder_of(inputs).trial(many)
        if cause := choose.obstacle(built, built.times(n), count_ties=False):
            notices.announce([f"The model cannot be split by day, and will be slow: {cause}."])
            refuse_too_large(inputs, days, streamed=False)
    else:
        check_size(inputs, days)
        n = build_network(inputs, days)
        build_model(n)
    if prepared.scenarios:
        Problem.pose(prepared, Job.of(callback=callback))
    return days, n
