"""Built-in cases and the inputs of a study."""
