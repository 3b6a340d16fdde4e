"""The day engine: one day of dispatch at given capacities, for planning, stress and headroom."""
