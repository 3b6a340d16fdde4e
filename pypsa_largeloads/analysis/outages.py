"""Judge a plan against outages that its study did not ask for."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from pypsa_largeloads import notices
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.inputs.data import Inputs
from pypsa_largeloads.model.core import assets
from pypsa_largeloads.study.schema import FORMAT_VERSION, validate

Outages = str | Sequence[str] | None


def with_outages(inputs: Inputs, outages: Outages, rating_factor: float | None) -> Inputs:
    """The inputs with these terms of security in every year. The rest are the study's own."""
    if outages is None and rating_factor is None:
        return inputs
    stated = inputs.study.security
    if stated is None and outages is None:
        raise InputError("A rating factor needs outages. Give lines, all, or some branches' names.")
    terms = stated.model_dump(exclude={"first_year"}) if stated else {}
    asked = {"outages": outages, "rating_factor": rating_factor}
    terms |= {name: value for name, value in asked.items() if value is not None}
    checked = validate({"format_version": FORMAT_VERSION, "security": terms}, "The outages")
    return replace(inputs, study=inputs.study.model_copy(update={"security": checked.security}))


def warn_of_left_out(table: pd.DataFrame) -> None:
    """Name the outages that would island a bus."""
    if len(table):
        names = table.drop_duplicates(["component", "outage"])["outage"]
        text = f"The loss of {assets.listed(names)} would island a bus, and is not tested."
        notices.announce([text])
