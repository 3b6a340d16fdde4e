"""Large loads and their flexibility."""
