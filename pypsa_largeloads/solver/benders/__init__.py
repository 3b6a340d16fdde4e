"""Benders decomposition: a master problem, and cuts from the days."""
