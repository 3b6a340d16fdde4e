"""Compare the package with plain PyPSA, and its methods with each other, on random networks.

    python scripts/differential.py 0 2000
    python scripts/differential.py 0 200 --comparisons decomposed
    python scripts/differential.py 0 50 --routes

Each seed draws a small island. The islands of a batch share their snapshots and limits and are
solved as one network. A batch that fails is printed as the call that repeats it.
The batches take the comparisons in turn. The exit code is 1 if any seed failed.

With --routes, each seed draws a small grid and a set of features, and solves them by every route.
Those include scenarios, CVaR, both reliability targets and a queue.
"""

import argparse
import sys
import traceback
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import routes  # noqa: E402
from comparisons import COMPARISONS, NoReference, agree, compare  # noqa: E402


def outcome_of(name: str, seeds: range, shared: int) -> str:
    """Whether a batch agreed, failed, or had no optimum to compare with."""
    try:
        ours, theirs = compare(name, seeds, shared)
        if agree(ours, theirs):
            return "agreed"
        detail = f"{ours!r} against {theirs!r}"
    except NoReference:
        return "without a reference"
    except Exception:
        detail = traceback.format_exc(limit=-4)
    print(f"FAILED compare({name!r}, {seeds}, {shared}): {detail}", flush=True)
    return "failed"


def outcome_of_routes(seed: int) -> str:
    """Whether the routes agreed on one seed."""
    try:
        routes.check(seed)
    except Exception:
        print(f"FAILED routes.check({seed}): {traceback.format_exc(limit=-4)}", flush=True)
        return "failed"
    return "agreed"


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("first", type=int, help="the first seed")
    parser.add_argument("stop", type=int, help="the seed after the last")
    parser.add_argument("--comparisons", nargs="+", choices=COMPARISONS, default=list(COMPARISONS))
    parser.add_argument("--batch", type=int, default=32, help="islands in one network")
    parser.add_argument("--routes", action="store_true", help="compare the routes to the solver")
    arguments = parser.parse_args()
    totals = Counter[str]()
    if arguments.routes:
        for seed in range(arguments.first, arguments.stop):
            totals[outcome_of_routes(seed)] += 1
            print(f"routes, to seed {seed}: {dict(totals)}", flush=True)
        return int(totals["failed"] > 0)
    for start in range(arguments.first, arguments.stop, arguments.batch):
        seeds = range(start, min(start + arguments.batch, arguments.stop))
        name = arguments.comparisons[start // arguments.batch % len(arguments.comparisons)]
        totals[outcome_of(name, seeds, start)] += len(seeds)
        print(f"{name}, to seed {seeds[-1]}: {dict(totals)}", flush=True)
    return int(totals["failed"] > 0)


if __name__ == "__main__":
    sys.exit(main())
