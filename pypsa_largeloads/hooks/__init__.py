"""The mathematics: what the package adds to the model that PyPSA builds."""

from pypsa_largeloads.hooks.apply import extra_functionality
from pypsa_largeloads.hooks.days import set_days
from pypsa_largeloads.hooks.discounting import set_discounting
from pypsa_largeloads.hooks.large_loads import add_large_load
from pypsa_largeloads.hooks.peak import require_peak_capacity
from pypsa_largeloads.hooks.sites import allow_orders, set_costs, set_lead_times
from pypsa_largeloads.hooks.spill import allow_spill
from pypsa_largeloads.hooks.unserved import allow_unserved

__all__ = [
    "add_large_load",
    "allow_orders",
    "allow_spill",
    "allow_unserved",
    "extra_functionality",
    "require_peak_capacity",
    "set_costs",
    "set_days",
    "set_discounting",
    "set_lead_times",
]
