# The public API. Type checkers read this list, and `__init__.py` loads from it on first use.
from .analysis.adequacy import adequacy as adequacy
from .analysis.connect import connect as connect
from .analysis.headroom import headroom as headroom
from .analysis.judge import judge as judge
from .analysis.queue import queue as queue
from .analysis.stress import stress as stress
from .analysis.sweep import open_sweep as open_sweep, sweep as sweep
from .analysis.who_pays import who_pays as who_pays
from .build.multi_period import make_multi_period as make_multi_period
from .errors import (
    InfeasibleError as InfeasibleError,
    InputError as InputError,
    LargeLoadsError as LargeLoadsError,
    LargeLoadsWarning as LargeLoadsWarning,
    NoPlanError as NoPlanError,
)
from .hooks import (
    add_large_load as add_large_load,
    allow_backup as allow_backup,
    allow_corridor as allow_corridor,
    allow_curtailment as allow_curtailment,
    allow_delay as allow_delay,
    allow_moving as allow_moving,
    allow_orders as allow_orders,
    allow_retirement as allow_retirement,
    allow_shifting as allow_shifting,
    allow_spill as allow_spill,
    allow_unserved as allow_unserved,
    extra_functionality as extra_functionality,
    limit_angles as limit_angles,
    limit_builds as limit_builds,
    prefer_few_orders as prefer_few_orders,
    require_clean_share as require_clean_share,
    require_peak_capacity as require_peak_capacity,
    require_reserves as require_reserves,
    require_security as require_security,
    set_co2_cap as set_co2_cap,
    set_co2_price as set_co2_price,
    set_costs as set_costs,
    set_days as set_days,
    set_discounting as set_discounting,
    set_forced_outages as set_forced_outages,
    set_lead_times as set_lead_times,
    set_losses as set_losses,
)
from .io.networks.grid_files.reader import read_grid as read_grid
from .model.constraint import Constraint as Constraint, PlanningModel as PlanningModel
from .planning.pipeline import solve as solve
from .report.figures import figure as figure
from .report.page import write_report as write_report
from .results.plan import Plan as Plan
from .results.saved import open_plan as open_plan
from .solver import Memory as Memory, Outcome as Outcome, Progress as Progress, optimize as optimize
from .study.load import load_study as load_study
from .study.schema import Study as Study
