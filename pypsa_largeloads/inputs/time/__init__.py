"""Years, days and weights, and what they do to each of PyPSA's attributes."""
