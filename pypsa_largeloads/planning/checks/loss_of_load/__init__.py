"""The check of `reliability.lole_days`: the expected days a year with a shortage."""
