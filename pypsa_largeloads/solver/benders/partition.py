"""Which days are solved on their own between full passes, and which as the mean of a group.

A day's cost is convex in its demand and availability, so a mean day costs no more than the mean of
its days, and its cuts hold for them (Jensen's inequality). It costs the same if their prices are
the same. So groups are cut apart where their days' prices differ most.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy.cluster.hierarchy import cut_tree, ward
from scipy.spatial.distance import pdist

from pypsa_largeloads.solver.days.runner import Group
from pypsa_largeloads.solver.days.split import Split

_FIRST_GROUPS = 6
_LEAST_NEW_GROUPS = 100


def first_groups(split: Split, known: Iterable[Group] = ()) -> list[Group]:
    """A few groups of like days in each subproblem, cut so that none straddles a `known`."""
    label = np.zeros(len(split.days), dtype=int)
    for number, parametric in enumerate(split.parametrics):
        days = np.flatnonzero(split.parametric_of == number)
        if not parametric.is_convex or len(days) <= _FIRST_GROUPS:
            label[days] = np.arange(len(days))
        elif parametric.features.shape[1]:
            label[days] = cut_tree(parametric.tree, _FIRST_GROUPS).ravel()
    label = label * len(split.parametrics) + split.parametric_of
    for group in set(known):
        label[list(group)] += label.max() + 1
        label = np.unique(label, return_inverse=True)[1]
    return sorted(tuple(np.flatnonzero(label == own).tolist()) for own in np.unique(label))


def refine(groups: Sequence[Group], points: Sequence[np.ndarray]) -> list[Group]:
    """More groups, by undoing the widest of Ward's merges of the days' `points`."""
    count = max(len(groups) // 2, _LEAST_NEW_GROUPS)
    trees = {
        group: ward(pdist([points[day] for day in group]))
        for group in groups
        if len(group) > 1 and len(points[group[0]])
    }
    heights = np.concatenate([np.zeros(1), *(tree[:, 2] for tree in trees.values())])
    least = np.sort(heights)[::-1][min(count, len(heights) - 1)]
    finer = [group for group in groups if group not in trees]
    for group, tree in trees.items():
        label = cut_tree(tree, 1 + np.count_nonzero(tree[:, 2] > least)).ravel()
        finer += [tuple(np.array(group)[label == own].tolist()) for own in np.unique(label)]
    return sorted(finer)
