"""From a study to its inputs: the user's network, or a built-in case's."""

import warnings

import pypsa

from pypsa_largeloads.cases import demo
from pypsa_largeloads.cases.tx123bt import importer
from pypsa_largeloads.errors import InputError, LargeLoadsWarning
from pypsa_largeloads.inputs.data import Inputs
from pypsa_largeloads.inputs.outages import check_outage_data
from pypsa_largeloads.inputs.prepare import prepare_inputs
from pypsa_largeloads.inputs.source import own_copy
from pypsa_largeloads.inputs.weather_years import with_study_weather
from pypsa_largeloads.io import losses
from pypsa_largeloads.io.networks.reader import open_network
from pypsa_largeloads.study.messages import suggest
from pypsa_largeloads.study.schema import Study

_CASES = {"demo": demo.read_inputs, "tx123bt": importer.read_inputs}


def read_inputs(study: Study, network: pypsa.Network | None = None) -> Inputs:
    """Read and check all that a study names. `network` stands in for the study's own."""
    with losses.refused(study.missing_data == "typical"):
        inputs = with_study_weather(_read_one_year(study, network))
    if study.reliability.lole_days is not None:
        check_outage_data(inputs)
    return inputs


def _read_one_year(study: Study, network: pypsa.Network | None) -> Inputs:
    if study.data is not None and study.case in (None, "demo"):
        warnings.warn(
            f"data: {study.data} is not used, since only tx123bt reads a data folder. A study "
            "names its own files.",
            LargeLoadsWarning,
            stacklevel=2,
        )
    if network is not None:
        if study.case is not None:
            raise InputError(f"The study is of the case '{study.case}', so it takes no network.")
        return prepare_inputs(
            study.model_copy(update={"network": None}), own_copy(network, study.network_scenario)
        )
    if len(study.given("network", "case")) != 1:
        raise InputError(
            f"{study.name}: give one of `network`, a PyPSA network, and `start_from`, a built-in "
            "study."
        )
    if study.network is not None:
        return prepare_inputs(study, own_copy(open_network(study.network), study.network_scenario))
    if study.case not in _CASES:
        raise InputError(f"case: there is no '{study.case}'. {suggest(str(study.case), _CASES)}")
    if study.network_tables is not None:
        raise InputError("network_tables: a built-in case has its own data. Remove the key.")
    return _CASES[study.case](study)
