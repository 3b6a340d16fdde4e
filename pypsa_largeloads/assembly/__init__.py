"""From checked inputs to a multi-period network with its hooks set."""
