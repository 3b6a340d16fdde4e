"""The calls that set the model's options on a network, gathered from `model/`."""

from pypsa_largeloads.model.apply import extra_functionality
from pypsa_largeloads.model.core.discounting import set_discounting
from pypsa_largeloads.model.grid.angles import limit_angles
from pypsa_largeloads.model.grid.losses import set_losses
from pypsa_largeloads.model.grid.security import require_security
from pypsa_largeloads.model.investment.corridors import allow_corridor
from pypsa_largeloads.model.investment.few_orders import prefer_few_orders
from pypsa_largeloads.model.investment.retirement import allow_retirement
from pypsa_largeloads.model.investment.sites import allow_orders, set_costs, set_lead_times
from pypsa_largeloads.model.loads.backup import allow_backup
from pypsa_largeloads.model.loads.curtailment import allow_curtailment
from pypsa_largeloads.model.loads.delay import allow_delay
from pypsa_largeloads.model.loads.large_loads import add_large_load
from pypsa_largeloads.model.loads.moving import allow_moving
from pypsa_largeloads.model.loads.shifting import allow_shifting
from pypsa_largeloads.model.operation.days import set_days
from pypsa_largeloads.model.operation.forced_outages import set_forced_outages
from pypsa_largeloads.model.operation.reserves import require_reserves
from pypsa_largeloads.model.operation.spill import allow_spill
from pypsa_largeloads.model.operation.unserved import allow_unserved
from pypsa_largeloads.model.policy.build_limits import limit_builds
from pypsa_largeloads.model.policy.clean_share import require_clean_share
from pypsa_largeloads.model.policy.co2_cap import set_co2_cap
from pypsa_largeloads.model.policy.co2_price import set_co2_price
from pypsa_largeloads.model.policy.peak import require_peak_capacity

__all__ = [
    "add_large_load",
    "allow_backup",
    "allow_corridor",
    "allow_curtailment",
    "allow_delay",
    "allow_moving",
    "allow_orders",
    "allow_retirement",
    "allow_shifting",
    "allow_spill",
    "allow_unserved",
    "extra_functionality",
    "limit_angles",
    "limit_builds",
    "prefer_few_orders",
    "require_clean_share",
    "require_peak_capacity",
    "require_reserves",
    "require_security",
    "set_co2_cap",
    "set_co2_price",
    "set_costs",
    "set_days",
    "set_discounting",
    "set_forced_outages",
    "set_lead_times",
    "set_losses",
]
