"""Solve the model that PyPSA and the hooks built: whole, or by Benders decomposition by day."""
