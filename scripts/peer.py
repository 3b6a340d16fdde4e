"""Hand the whole Texas LP, on the published days, to one open solver on all cores.

    python scripts/peer.py DATA {hipo,ipx,clarabel} SECONDS

It is given the same gap as the decomposition, and need not find a vertex. The exit status is 0 if
it got there and 4 if not. Clarabel is not a dependency: `pip install clarabel`.
"""

import logging
import sys
import warnings
from dataclasses import replace

import numpy as np
from scipy import sparse

import pypsa_largeloads as ll
from pypsa_largeloads.assembly.days import choose_days
from pypsa_largeloads.assembly.network import build_network
from pypsa_largeloads.planning import pipeline
from pypsa_largeloads.solver.building import build_model
from pypsa_largeloads.solver.lp import OPTIMAL, Lp
from pypsa_largeloads.solver.workers.threads import available_cores

GAP = 1e-4


def texas_lp(data: str) -> Lp:
    """In GW and million USD."""
    study = ll.load_study("tx123bt-paper", data=data, overrides={"days.source": "published"})
    inputs = pipeline.prepare(study).inputs
    lp = build_model(build_network(inputs, choose_days(inputs))).lp
    scaled = {name: getattr(lp, name) / 1e3 for name in ("row_low", "row_high", "low", "high")}
    return replace(lp, cost=lp.cost / 1e3, **scaled)


def by_highs(lp: Lp, solver: str, seconds: float) -> bool:
    highs = lp.to_highs(
        output_flag=True,
        solver=solver,
        threads=available_cores(),
        parallel="on",
        time_limit=seconds,
        run_crossover="off",
        ipm_optimality_tolerance=GAP,
        hipo_system="augmented",
        hipo_ordering="metis",
    )
    highs.run()
    return highs.getModelStatus() == OPTIMAL


def by_clarabel(lp: Lp, seconds: float) -> bool:
    import clarabel

    # Clarabel has no bounds, and next to no presolve, so HiGHS's does that work for it.
    highs = lp.to_highs()
    highs.presolve()
    small = highs.getPresolvedLp()
    a, count = small.a_matrix_, small.num_col_
    matrix = sparse.csc_array((a.value_, a.index_, a.start_), shape=(small.num_row_, count))
    matrix = sparse.vstack([matrix, sparse.eye_array(count)], format="csr")
    low = np.append(small.row_lower_, small.col_lower_)
    high = np.append(small.row_upper_, small.col_upper_)
    equal = low == high
    above, below = np.isfinite(high) & ~equal, np.isfinite(low) & ~equal
    settings = clarabel.DefaultSettings()
    settings.direct_solve_method, settings.max_threads = "faer", available_cores()
    settings.time_limit, settings.tol_gap_rel, settings.max_iter = seconds, GAP, 10_000
    settings.tol_feas, settings.min_terminate_step_length = 1e-6, 1e-8
    found = clarabel.DefaultSolver(
        sparse.csc_matrix((count, count)),
        # In million USD it breaks down at its second step, so this is in billions.
        np.array(small.col_cost_) / 1e3,
        sparse.csc_matrix(sparse.vstack([matrix[equal], matrix[above], -matrix[below]])),
        np.concatenate([high[equal], high[above], -low[below]]),
        [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(above.sum() + below.sum())],
        settings,
    ).solve()
    return found.status == clarabel.SolverStatus.Solved


if __name__ == "__main__":
    if len(sys.argv) != 4 or sys.argv[2] not in ("hipo", "ipx", "clarabel"):
        sys.exit(__doc__)
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    try:
        lp, solver, seconds = texas_lp(sys.argv[1]), sys.argv[2], float(sys.argv[3])
    except ll.InputError as error:
        sys.exit(str(error))
    solved = by_clarabel(lp, seconds) if solver == "clarabel" else by_highs(lp, solver, seconds)
    sys.exit(0 if solved else 4)
