"""The mathematics: what the package adds to the model that PyPSA builds."""
