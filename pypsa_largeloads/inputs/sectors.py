"""A study's inputs with some sectors of large load taken out, or made firm."""

from collections.abc import Mapping
from dataclasses import replace

from pypsa_largeloads.inputs.data import Inputs
from pypsa_largeloads.study.sectors import Sector


def with_sectors(inputs: Inputs, sectors: Mapping[str, Sector]) -> Inputs:
    """The inputs with just these of their sectors. One that cannot curtail holds no reserve."""
    study = inputs.study
    reserves = study.reserves
    if reserves is not None and reserves.providers is not None:
        curtailable = {k for k, s in sectors.items() if s.flexibility and s.flexibility.curtailment}
        unable = study.large_loads.keys() - curtailable
        providers = {k: share for k, share in reserves.providers.items() if k not in unable}
        reserves = reserves.model_copy(update={"providers": providers})
    study = study.model_copy(update={"large_loads": dict(sectors), "reserves": reserves})
    return replace(inputs, study=study, large_loads={k: inputs.large_loads[k] for k in sectors})


def without_sectors(inputs: Inputs, *names: str) -> Inputs:
    """The inputs with all their sectors but these."""
    stated = inputs.study.large_loads
    return with_sectors(inputs, {k: stated[k] for k in inputs.large_loads if k not in names})
