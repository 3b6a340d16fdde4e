"""Join some scenarios' splits, with the decisions that they cannot tell apart held equal."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from pypsa_largeloads.planning.scenario_model import ScenarioModel
from pypsa_largeloads.planning.scenarios import siting
from pypsa_largeloads.solver.days.split import Split
from pypsa_largeloads.solver.joint import Joint
from pypsa_largeloads.solver.risk import Risk


def join(
    models: Sequence[ScenarioModel],
    splits: Sequence[Split],
    probabilities: np.ndarray,
    risk: Risk | None,
    common: int,
) -> Joint:
    """The non-anticipativity rows. So many columns after each model's own are `common` to all."""
    joint = Joint(splits, probabilities, risk)
    firsts = joint.first_column[:-1]
    columns = np.column_stack([model.decisions["column"] for model in models]).astype(int) + firsts
    taken = np.min([model.decisions["taken"] for model in models], axis=0)
    ties = defaultdict[tuple[int, ...], list[int]](list)
    for year in np.unique(taken):
        seen = [model.scenario.seen_in(year) for model in models]
        for path in dict.fromkeys(seen):
            ties[tuple(k for k, own in enumerate(seen) if own == path)].append(year)
    for alike, years in ties.items():
        if len(alike) > 1:
            joint.tie(columns[np.isin(taken, years)][:, alike])
    siting.nest(joint, [model.scenario for model in models], [model.siting for model in models])
    if common and len(models) > 1:
        widths = [len(model.split.master.cost) for model in models]
        joint.tie(np.arange(common)[:, None] + widths + firsts)
    return joint
