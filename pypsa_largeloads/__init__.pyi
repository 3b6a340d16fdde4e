# The public API. Type checkers read this list, and `__init__.py` loads from it on first use.
from .analysis.ac import ac as ac, export as export
from .analysis.adequacy import adequacy as adequacy
from .analysis.connect import connect as connect
from .analysis.headroom import headroom as headroom
from .analysis.judge import judge as judge
from .analysis.queue import queue as queue
from .analysis.stress import stress as stress
from .analysis.sweep import open_sweep as open_sweep, sweep as sweep
from .analysis.who_pays import who_pays as who_pays
from .assembly.multi_period import make_multi_period as make_multi_period
from .errors import (
    InfeasibleError as InfeasibleError,
    InputError as InputError,
    LargeLoadsError as LargeLoadsError,
    LargeLoadsWarning as LargeLoadsWarning,
    NoPlanError as NoPlanError,
)
from .io.networks.grid_files.reader import read_grid as read_grid
from .model.apply import extra_functionality as extra_functionality
from .model.constraint import Constraint as Constraint, PlanningModel as PlanningModel
from .model.core.discounting import set_discounting as set_discounting
from .model.grid.angles import limit_angles as limit_angles
from .model.grid.circuits import set_reconductoring as set_reconductoring
from .model.grid.losses import set_losses as set_losses
from .model.grid.security import require_security as require_security
from .model.grid.upgrades import (
    allow_circuits as allow_circuits,
    allow_dynamic_rating as allow_dynamic_rating,
)
from .model.investment.corridors import allow_corridor as allow_corridor
from .model.investment.few_orders import prefer_few_orders as prefer_few_orders
from .model.investment.placing import place_orders as place_orders
from .model.investment.retirement import allow_retirement as allow_retirement
from .model.investment.sites import (
    allow_orders as allow_orders,
    set_costs as set_costs,
    set_lead_times as set_lead_times,
)
from .model.loads.backup import allow_backup as allow_backup
from .model.loads.curtailment import allow_curtailment as allow_curtailment
from .model.loads.cut_first import set_cut_first as set_cut_first
from .model.loads.delay import allow_delay as allow_delay
from .model.loads.large_loads import add_large_load as add_large_load
from .model.loads.moving import allow_moving as allow_moving
from .model.loads.shifting import allow_shifting as allow_shifting
from .model.operation.days import set_days as set_days
from .model.operation.forced_outages import (
    set_forced_outages as set_forced_outages,
    set_hourly_outage_rates as set_hourly_outage_rates,
)
from .model.operation.reserves import require_reserves as require_reserves
from .model.operation.spill import allow_spill as allow_spill
from .model.operation.unserved import allow_unserved as allow_unserved
from .model.policy.build_limits import limit_builds as limit_builds
from .model.policy.clean_share import require_clean_share as require_clean_share
from .model.policy.co2_cap import set_co2_cap as set_co2_cap
from .model.policy.co2_price import set_co2_price as set_co2_price
from .model.policy.peak import require_peak_capacity as require_peak_capacity
from .planning.optimize import optimize as optimize
from .planning.pipeline import solve as solve
from .report.figures import figure as figure
from .report.letters import write_letters as write_letters
from .report.page import write_report as write_report
from .results.changes import compare as compare
from .results.plan import Plan as Plan
from .results.saved import open_plan as open_plan
from .solver.benders.memory import Memory as Memory
from .solver.outcome import Outcome as Outcome, Progress as Progress
from .study.load import load_study as load_study
from .study.schema import Study as Study
