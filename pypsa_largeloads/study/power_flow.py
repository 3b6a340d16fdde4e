"""The keys under `ac`."""

from typing import Annotated

from pydantic import Field

from pypsa_largeloads.study.values import Amount, Efficiency, Number, Section, key


class PowerFlow(Section):
    """What the AC power flow assumes where the grid's data are silent."""

    min_voltage_pu: Annotated[Number, Field(ge=0.5, lt=1)] | None = key(
        "The lowest voltage at any bus. Default: the bus's own limit, or else 0.95."
    )
    max_voltage_pu: Annotated[Number, Field(gt=1, le=1.5)] | None = key(
        "The highest voltage at any bus. Default: the bus's own limit, or else 1.05."
    )
    load_power_factor: Efficiency = key("That of the base load, if it has no reactive power.", 0.97)
    plant_power_factor: Efficiency = key(
        "The least at full output, for plants and storage without reactive limits.", 0.95
    )
    usd_per_mvar: Amount = key("The overnight cost of a switched shunt.", 30_000.0)
