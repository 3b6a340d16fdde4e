"""Tables of values over time, and their dates."""
