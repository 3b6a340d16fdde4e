"""From a study to a plan, with every loop that solves more than once."""
