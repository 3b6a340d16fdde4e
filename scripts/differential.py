"""Compare the package with plain PyPSA, and its methods with each other, on random networks.

    python scripts/differential.py 0 2000
    python scripts/differential.py 0 200 --comparisons decomposed

Each seed draws a small island. The islands of a batch share their snapshots and are solved as one
network, and a batch that fails is halved until the seed at fault is found. The batches take the
comparisons in turn. The exit code is 1 if any seed failed.
"""

import argparse
import sys
import traceback
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from comparisons import COMPARISONS, NoReference, agree, compare  # noqa: E402


def outcomes(name: str, seeds: range, shared: int) -> Iterator[tuple[str, int]]:
    """How many of the seeds agreed, failed, or had no optimum to compare with."""
    outcome = "failed"
    try:
        ours, theirs = compare(name, seeds, shared)
        if agree(ours, theirs):
            yield "agreed", len(seeds)
            return
        detail = f"{ours!r} against {theirs!r}"
    except NoReference:
        outcome = "without a reference"
    except Exception:
        detail = traceback.format_exc(limit=-4)
    if len(seeds) > 1:
        middle = len(seeds) // 2
        halves = [*outcomes(name, seeds[:middle], shared), *outcomes(name, seeds[middle:], shared)]
        if outcome != "failed" or any(kind == "failed" for kind, _ in halves):
            yield from halves
            return
    if outcome == "failed":
        print(f"FAILED compare({name!r}, {seeds}, {shared}): {detail}", flush=True)
    yield outcome, len(seeds)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("first", type=int, help="the first seed")
    parser.add_argument("stop", type=int, help="the seed after the last")
    parser.add_argument("--comparisons", nargs="+", choices=COMPARISONS, default=list(COMPARISONS))
    parser.add_argument("--batch", type=int, default=8, help="islands in one network")
    arguments = parser.parse_args()
    totals = Counter[str]()
    for start in range(arguments.first, arguments.stop, arguments.batch):
        seeds = range(start, min(start + arguments.batch, arguments.stop))
        name = arguments.comparisons[start // arguments.batch % len(arguments.comparisons)]
        for outcome, count in outcomes(name, seeds, start):
            totals[outcome] += count
        print(f"{name}, to seed {seeds[-1]}: {dict(totals)}", flush=True)
    return int(totals["failed"] > 0)


if __name__ == "__main__":
    sys.exit(main())
