"""The Texas case, read from the authors' files as they are published."""

import warnings

import pypsa

from pypsa_largeloads.cases.outage_rates import with_outage_rates
from pypsa_largeloads.cases.tx123bt import faults
from pypsa_largeloads.cases.tx123bt.files import Files, find_files
from pypsa_largeloads.cases.tx123bt.grid import read_grid
from pypsa_largeloads.cases.tx123bt.hourly import SNAPSHOTS, WEATHER, read_year
from pypsa_largeloads.cases.tx123bt.published_days import read_published_days
from pypsa_largeloads.cases.tx123bt.values import read_values
from pypsa_largeloads.errors import LargeLoadsWarning
from pypsa_largeloads.inputs.data import Inputs
from pypsa_largeloads.inputs.prepare import prepare_inputs
from pypsa_largeloads.io.limits import refuse
from pypsa_largeloads.model.core.attributes import set_series
from pypsa_largeloads.study.schema import Study


def read_inputs(study: Study) -> Inputs:
    """The inputs of a study on the Texas grid. Warns of the faults of the published days."""
    published = study.days.source == "published"
    files = find_files(study.data, published)
    n = read_grid(files, study.grid.parallel_circuits)
    _add_year(n, files)
    days = None
    found = []
    if published:
        days, absent = read_published_days(files, n)
        found = list(faults.published_day_faults(n, days, absent))
    inputs = prepare_inputs(
        study,
        n,
        case_values=with_outage_rates(read_values(files)),
        given_days=days,
        case_checksums=files.checksums(),
    )
    for text in found:
        warnings.warn(text, LargeLoadsWarning, stacklevel=2)
    return inputs


def _add_year(n: pypsa.Network, files: Files) -> None:
    buses = n.c.buses.static.index
    plants = n.c.generators.static
    load, factors = read_year(files, buses)
    plants = plants[plants.carrier.isin(WEATHER)]
    refuse(
        [
            f"{files[plant.carrier]}: has no sheet for bus {plant.bus}, which has {plant.carrier}."
            for plant in plants.drop(factors.columns, errors="ignore").itertuples()
        ]
    )
    n.set_snapshots(SNAPSHOTS)
    n.add("Load", buses, bus=buses, p_set=load)
    set_series(n, "Generator", "p_max_pu", factors[plants.index])
