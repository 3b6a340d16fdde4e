"""The 123-bus Texas case."""
