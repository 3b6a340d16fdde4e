"""The mathematics: what the package adds to the model that PyPSA builds."""

from pypsa_largeloads.hooks.angles import limit_angles
from pypsa_largeloads.hooks.apply import extra_functionality
from pypsa_largeloads.hooks.backup import allow_backup
from pypsa_largeloads.hooks.build_limits import limit_builds
from pypsa_largeloads.hooks.clean_share import require_clean_share
from pypsa_largeloads.hooks.co2_cap import set_co2_cap
from pypsa_largeloads.hooks.co2_price import set_co2_price
from pypsa_largeloads.hooks.curtailment import allow_curtailment
from pypsa_largeloads.hooks.days import set_days
from pypsa_largeloads.hooks.delay import allow_delay
from pypsa_largeloads.hooks.discounting import set_discounting
from pypsa_largeloads.hooks.large_loads import add_large_load
from pypsa_largeloads.hooks.moving import allow_moving
from pypsa_largeloads.hooks.peak import require_peak_capacity
from pypsa_largeloads.hooks.shifting import allow_shifting
from pypsa_largeloads.hooks.sites import allow_orders, set_costs, set_lead_times
from pypsa_largeloads.hooks.spill import allow_spill
from pypsa_largeloads.hooks.unserved import allow_unserved

__all__ = [
    "add_large_load",
    "allow_backup",
    "allow_curtailment",
    "allow_delay",
    "allow_moving",
    "allow_orders",
    "allow_shifting",
    "allow_spill",
    "allow_unserved",
    "extra_functionality",
    "limit_angles",
    "limit_builds",
    "require_clean_share",
    "require_peak_capacity",
    "set_co2_cap",
    "set_co2_price",
    "set_costs",
    "set_days",
    "set_discounting",
    "set_lead_times",
]
