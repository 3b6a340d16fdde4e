"""The parts of a page that come with a feature: its finding, its section and its figures."""
