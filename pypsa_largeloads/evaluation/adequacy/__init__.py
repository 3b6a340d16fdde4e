"""Run a fixed plan through sampled years in which its units fail at random."""
