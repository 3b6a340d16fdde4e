"""The built-in cases: the demo grid and Texas."""
