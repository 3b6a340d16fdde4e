"""From a solved network to a plan, and saving and opening it."""
