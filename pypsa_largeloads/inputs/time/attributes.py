"""What stretching to a year, representative days and repeated periods do to PyPSA's attributes.

Every input attribute and every type of global constraint has one `Rule` here, and nothing else
changes them on account of time. An attribute means the same in each component that has it.
"""

import re
import warnings
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np
import pypsa

from pypsa_largeloads.errors import LargeLoadsWarning
from pypsa_largeloads.inputs.time import reviews, treatments
from pypsa_largeloads.inputs.time.reviews import Finding, Review
from pypsa_largeloads.inputs.time.treatments import Layout, OnLayout, OnStretch, Stretch, Use
from pypsa_largeloads.model.core import assets
from pypsa_largeloads.model.operation import stock_limits
from pypsa_largeloads.study.schema import Study


@dataclass(frozen=True)
class Rule:
    """The treatment at each of the three changes of time. None keeps the attribute as it is.

    A time series that is kept is averaged on a representative day and repeated in each period.
    `review` refuses, or warns of, what no treatment can keep.
    """

    stretch: OnStretch | None = None
    days: OnLayout | None = None
    periods: OnLayout | None = None
    review: Review | None = None
    can_be_averaged: bool = True
    """False for a series that pins one moment, which a mean day does not have."""


KEEP = Rule()
_FIXED_COST = Rule(stretch=treatments.stretch_fixed_cost)
_EVENT_COST = Rule(stretch=treatments.stretch_event_cost, days=treatments.pay_on_each_day)
_DELAY = Rule(
    stretch=treatments.stretch_delay, days=treatments.delay_in_hours, review=reviews.delay
)
_ENERGY_LIMIT = Rule(
    stretch=treatments.stretch_energy_limit,
    days=treatments.share_of_year,
    periods=treatments.repeat_energy_limit,
    review=reviews.stock_limit,
)

_RULES: tuple[tuple[str, Rule], ...] = (
    # Names, places and switches.
    ("name bus type carrier active sign control unit location color nice_name", KEEP),
    ("x y geometry component idx references mounting length terrain_factor weight", KEEP),
    # Electrical data.
    ("v_nom v_mag_pu_set v_mag_pu_min v_mag_pu_max v_ang_min v_ang_max r g b model", KEEP),
    ("num_parallel phase_shift phase_shift_min phase_shift_max f_nom i_nom cross_section", KEEP),
    ("tap_ratio tap_side tap_position tap_neutral tap_min tap_max tap_step", KEEP),
    ("r_per_length x_per_length c_per_length v_nom_0 v_nom_1 vsc vscr pfe i0", KEEP),
    # Sizes. The build year and the lifetime take effect once there are periods.
    ("p_nom p_nom_mod p_nom_extendable p_nom_min p_nom_max p_nom_set", KEEP),
    ("s_nom s_nom_mod s_nom_extendable s_nom_min s_nom_max s_nom_set", KEEP),
    ("e_nom e_nom_mod e_nom_extendable e_nom_min e_nom_max e_nom_set", KEEP),
    ("build_year lifetime discount_rate max_relative_growth", KEEP),
    ("max_growth", Rule(review=reviews.growth)),
    # Powers, shares and rates, which hold in each step whatever its weight.
    ("p_set q_set p_dispatch_set p_store_set p_min_pu p_max_pu s_max_pu e_min_pu e_max_pu", KEEP),
    ("efficiency efficiency_store efficiency_dispatch rate co2_emissions maintenance_pu", KEEP),
    # Per step or per hour of the `stores` weighting. A step never changes its length.
    ("ramp_limit_up ramp_limit_down ramp_limit_start_up ramp_limit_shut_down", KEEP),
    ("standing_loss cyclic_delay", KEEP),
    # Running costs, which PyPSA weights by snapshot and period.
    ("marginal_cost marginal_cost_quadratic marginal_cost_storage spill_cost stand_by_cost", KEEP),
    # Costs that PyPSA does not weight by snapshot.
    ("capital_cost fom_cost", _FIXED_COST),
    ("overnight_cost", Rule(days=treatments.keep_annuity_whole)),
    ("start_up_cost shut_down_cost", _EVENT_COST),
    # Commitment and maintenance.
    (
        "committable p_init up_time_before down_time_before maintenance_events",
        Rule(periods=treatments.restart_each_period),
    ),
    ("min_up_time min_down_time", Rule(review=reviews.least_time)),
    ("maintainable", Rule(periods=treatments.restart_each_period, review=reviews.maintenance)),
    ("maintenance_duration", Rule(stretch=treatments.stretch_duration)),
    ("delay", _DELAY),
    # Energy in the time covered.
    (
        "e_sum_min e_sum_max",
        Rule(treatments.stretch_energy, treatments.share_of_year, treatments.repeat_energy_sum),
    ),
    # Storage.
    (
        "cyclic_state_of_charge e_cyclic",
        Rule(
            days=treatments.follow_real_days,
            periods=treatments.repeat_storage,
            review=reviews.storage,
        ),
    ),
    ("max_hours inflow state_of_charge_initial e_initial", Rule(review=reviews.storage)),
    ("state_of_charge_set e_set", Rule(can_be_averaged=False)),
    # `repeat_storage` writes these, and PyPSA ignores them in a single year.
    ("cyclic_state_of_charge_per_period state_of_charge_initial_per_period", KEEP),
    ("e_cyclic_per_period e_initial_per_period", KEEP),
    # A global constraint's constant goes by its type, below.
    ("carrier_attribute sense constant", KEEP),
    ("investment_period", Rule(review=reviews.dated_limit)),
)
ATTRIBUTES = {attribute: rule for names, rule in _RULES for attribute in names.split()}

GLOBAL_CONSTRAINTS = {
    "primary_energy": _ENERGY_LIMIT,
    "operational_limit": _ENERGY_LIMIT,
    "transmission_expansion_cost_limit": Rule(
        stretch=treatments.stretch_fixed_cost, periods=treatments.repeat_budget
    ),
    "transmission_volume_expansion_limit": KEEP,
    "tech_capacity_expansion_limit": KEEP,
}

_PORT = re.compile(r"(bus|efficiency|rate|delay|cyclic_delay)\d+")


def rule_of(attribute: str) -> Rule | None:
    """An attribute's rule, which holds for each of its ports. None if the table lacks it."""
    port = _PORT.fullmatch(attribute)
    return ATTRIBUTES.get(port[1] if port else attribute)


def fit_to_year(n: pypsa.Network, stretch: Stretch) -> None:
    """Treat the attributes of a network whose weightings have been stretched."""
    for use, rule in _uses(n):
        if rule and rule.stretch:
            rule.stretch(use, stretch)


def fit_to_days_and_periods(n: pypsa.Network, layout: Layout) -> None:
    """Treat the attributes of a network that has one year's days in each of its periods."""
    for use, rule in _uses(n):
        if rule and rule.days and layout.days.kind != "all":
            rule.days(use, layout)
        if rule and rule.periods:
            rule.periods(use, layout)


def review(n: pypsa.Network, study: Study) -> tuple[list[str], list[str]]:
    """What the study's days and periods must refuse in the network, and what to warn of."""
    findings = list(reviews.new_storage(study))
    for use, rule in _uses(n):
        if rule is None:
            findings.append(_unknown(use))
        elif rule.review:
            findings += rule.review(use, study)
    names: dict[tuple[bool, str], dict[str, None]] = {}
    for finding in findings:
        if finding.names:
            key = (finding.refused, finding.text)
            names.setdefault(key, {}).update(dict.fromkeys(finding.names))
    texts: dict[bool, list[str]] = {True: [], False: []}
    for (refused, text), found in names.items():
        texts[refused].append(text.replace("{}", assets.listed(found)))
    return texts[True], texts[False]


def uses_of(n: pypsa.Network, names: Collection[str]) -> list[Use]:
    """Some attributes, in each of the network's components that has them."""
    return [use for use, _ in _uses(n) if use.attribute in names]


def counts_energy(n: pypsa.Network) -> bool:
    """Whether the network states anything in units of its `generators` weighting."""
    return any(
        len(treatments.delays(use) if rule is _DELAY else use.names)
        for use, rule in _uses(n)
        if rule and rule.stretch and rule.stretch not in _COST_STRETCHES
    )


_COST_STRETCHES = (treatments.stretch_fixed_cost, treatments.stretch_event_cost)


def warn_of_own_weights(n: pypsa.Network) -> None:
    """Say what PyPSA itself misreads where a snapshot is weighted for more than it lasts."""
    weightings = n.snapshot_weightings
    for use, rule in _uses(n):
        if rule is _EVENT_COST and not np.allclose(weightings.objective, weightings.stores, 0.01):
            names = use.having("committable")
            text = (
                "is paid once for a snapshot, as in PyPSA, though its objective weighting has it "
                "recur. Multiply it by that weighting over the step's hours, unless that is done."
            )
        elif rule in (_DELAY, ATTRIBUTES["maintenance_duration"]) and not np.allclose(
            weightings.generators, weightings.stores, 0.01
        ):
            names = use.names
            text = (
                "is measured by the generators weighting, as in PyPSA, and that is not the steps' "
                "length. State it in those units, unless that is done."
            )
        else:
            continue
        if len(names):
            text = f"The {use.attribute} of {assets.listed(names)} {text}"
            warnings.warn(text, LargeLoadsWarning, stacklevel=2)


def _uses(n: pypsa.Network) -> list[tuple[Use, Rule | None]]:
    """Each input attribute of the components that the network has, and each type of limit."""
    return [*_attribute_uses(n), *_limit_uses(n)]


def _attribute_uses(n: pypsa.Network) -> Iterator[tuple[Use, Rule | None]]:
    for c in n.components:
        if c.static.empty:
            continue
        inputs = c.defaults.index[~c.defaults["status"].str.startswith("Output")]
        # PyPSA adds the attributes of further ports to its list only when it needs them.
        ports = [name for name in c.static if _PORT.fullmatch(str(name)) and "bus0" in c.static]
        for attribute in dict.fromkeys([*inputs, *ports]):
            if attribute in c.static or attribute in c.dynamic:
                yield Use(n, c.name, attribute), rule_of(attribute)


def _limit_uses(n: pypsa.Network) -> Iterator[tuple[Use, Rule | None]]:
    for kind in stock_limits.types(n).unique():
        yield Use(n, "GlobalConstraint", kind), GLOBAL_CONSTRAINTS.get(kind)


def _unknown(use: Use) -> Finding:
    what = "attribute" if use.attribute in use.n.c[use.component].defaults.index else "type"
    return Finding(
        f"{use.component} {{}}: this release does not know the {what} '{use.attribute}', and "
        "keeps it as it is. If it depends on the time covered, on snapshot weights or on periods, "
        "check that it still means what you intend.",
        list(use.names),
    )
