"""Plants with a yearly limit on their energy, in one sampled year."""

from collections.abc import Callable

import numpy as np

from pypsa_largeloads.evaluation.adequacy import contracts
from pypsa_largeloads.evaluation.adequacy.chronology import Stores, run_year
from pypsa_largeloads.evaluation.adequacy.operating import Clock
from pypsa_largeloads.evaluation.adequacy.units import NO_MW

Run = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From a margin to what storage and contracts leave of it, as `run_year` returns that."""


def run_within_limits(
    run: Run, margin_mw: np.ndarray, plant_mw: np.ndarray, yearly_mwh: np.ndarray, clock: Clock
) -> tuple[np.ndarray, np.ndarray]:
    """The shortage by step, and the demand left, if some plants in the margin can run out.

    `plant_mw` is what each of them can give, by plant and step. They run only where the other
    plants fall short. While their energy lasts they go before storage, and charge it. If it does
    not last, storage and contracts go first, but for the days that then lack power.
    """
    total_mw = plant_mw.sum(axis=0)

    def attempt(plants_first: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        lacking, left = run(margin_mw - total_mw * ~plants_first)
        asked = (lacking + total_mw * plants_first).clip(min=0.0)
        return _not_given(asked, plant_mw, yearly_mwh, clock), left, asked

    def mwh(result: tuple[np.ndarray, ...]) -> float:
        return float(clock.weight_hours @ result[0])

    always = np.ones(len(total_mw), dtype=bool)
    results = [attempt(always)]
    short, _, asked = results[0]
    if (short > (asked - total_mw).clip(min=0.0) + NO_MW).any():
        results.append(attempt(~always))
        lacks_power = results[-1][2] > total_mw + NO_MW
        if lacks_power.any():
            results.append(attempt(np.isin(clock.day_of, clock.day_of[lacks_power])))
    return min(results, key=mwh)[:2]


def _not_given(
    asked_mw: np.ndarray, plant_mw: np.ndarray, yearly_mwh: np.ndarray, clock: Clock
) -> np.ndarray:
    """The plants run as stores that never charge, over the hours that each step stands for."""
    rated_mw = plant_mw.max(axis=1)
    running = rated_mw > NO_MW
    out_mw = plant_mw[running]
    mwh = yearly_mwh[running]
    ones = np.ones(len(mwh))
    stores = Stores(
        out_mw=out_mw,
        in_mw=0 * out_mw,
        inflow_mw=0 * out_mw,
        mwh=mwh,
        initial_mwh=mwh,
        cyclic=0 * ones,
        efficiency_out=ones,
        efficiency_in=ones,
        standing_loss=0 * ones,
        rated_mw=rated_mw[running],
    )
    hours = clock.weight_hours
    no_contracts = contracts.packed([], clock)
    lacking, _ = run_year(
        -asked_mw, asked_mw[None, :], stores, no_contracts, clock.day_starts, hours, hours
    )
    return lacking.clip(min=0.0)
