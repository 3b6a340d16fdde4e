"""From a study and its inputs to a multi-period PyPSA network."""
