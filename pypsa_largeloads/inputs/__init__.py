"""Read all that a study names, and check it once."""
