"""How far a step may go: to the first limit that it meets, or past a few of them."""

from collections.abc import Iterable
from typing import Literal

import numpy as np

from pypsa_largeloads.compiled import compiled

Pair = tuple[np.ndarray, np.ndarray]
Direction = Literal["predict", "correct", "centre", "meet"]

# A step that could go further than this is as good as any.
_FAR = 1 / 0.9
_BINS = 40


@compiled
def tally(values: Pair, kept: Pair, added: Pair, shares: np.ndarray) -> np.ndarray:
    """Where values + step x (kept + share x added) reaches zero, for each side and share.

    The last axis holds the first such step, then how many fall in each of some equal ranges.
    """
    found = np.zeros((2, len(shares), _BINS + 2))
    found[:, :, 0] = _FAR
    for side in range(2):
        now = values[side]
        first = kept[side]
        more = added[side]
        own = found[side]
        for i in range(len(now)):
            # Only what would block a full step at one end of the shares can block between.
            if _FAR * (first[i] + min(more[i], 0.0)) < -now[i]:
                for k, share in enumerate(shares):
                    fall = -(first[i] + share * more[i])
                    if _FAR * fall > now[i] >= 0.0:
                        step = now[i] / fall
                        own[k, 0] = min(own[k, 0], step)
                        own[k, 1 + int(step * (_BINS / _FAR))] += 1.0
    return found


def longest(tallies: Iterable[np.ndarray], crossings: tuple[int, int] = (0, 0)) -> np.ndarray:
    """The longest steps that take about so many slacks and prices of all parts past zero."""
    stacked = np.array(list(tallies))
    first = stacked[..., 0].min(axis=0)
    counts = stacked[..., 1:-1].sum(axis=0)
    # Within the range where the allowance runs out, the limits are taken to be evenly spread.
    left = np.reshape(crossings, (2, 1, 1)) - (counts.cumsum(axis=-1) - counts)
    passed = np.where(counts <= left, 1.0, np.maximum(left, 0.0) / np.maximum(counts, 1.0))
    return np.maximum(first, passed.sum(axis=-1) * (_FAR / _BINS))


def best_shares(kind: Direction, shares: np.ndarray, max_steps: np.ndarray) -> Pair:
    """The primal and the dual share that step furthest, and their steps, given `longest`'s."""
    merit = max_steps if kind == "centre" else max_steps * max_steps[::-1]
    # Of shares that step equally far, the largest is the best centred.
    best = len(shares) - 1 - merit[:, ::-1].argmax(axis=1)
    return shares[best], max_steps[[0, 1], best]
