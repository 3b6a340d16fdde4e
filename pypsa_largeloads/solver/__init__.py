"""Solve the model that PyPSA and the hooks built: whole, or by Benders decomposition by day."""

from pypsa_largeloads.solver.benders.memory import Memory
from pypsa_largeloads.solver.outcome import Outcome, Progress
from pypsa_largeloads.solver.run import optimize

__all__ = ["Memory", "Outcome", "Progress", "optimize"]
