"""The plan as an ordinary PyPSA network."""
