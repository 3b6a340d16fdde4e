"""A few random networks of each comparison. scripts/differential.py runs as many as you like."""

import pytest
from comparisons import agree, compare

# What the islands share is chosen so that commitment, maintenance and carried storage all occur.
SHARED = {
    "zero_lead_times": 0,
    "equal_years": 1,
    "identical_days": 2,
    "carried_storage": 3,
    "own_periods": 4,
    "decomposed": 5,
}


@pytest.mark.parametrize("name", SHARED)
def test_random_networks_agree(name):
    ours, theirs = compare(name, range(4), SHARED[name])
    assert agree(ours, theirs), (ours, theirs)
