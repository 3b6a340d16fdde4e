"""The keys under `uncertainty`."""

from collections.abc import Iterable, Mapping
from pathlib import PurePath
from typing import Annotated, Any, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from pypsa_largeloads.io import limits
from pypsa_largeloads.study.values import (
    Count,
    Duration,
    Section,
    Seed,
    Share,
    SizeLimit,
    Text,
    Year,
    key,
    refuse,
)

# Three thirds may be typed as 0.333333.
_ROUNDING = 1e-5


def _off_one(probabilities: Iterable[float]) -> float | None:
    total = sum(probabilities)
    return total if abs(total - 1.0) > _ROUNDING else None


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(name): _plain(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, PurePath) else value


class Branching(Section):
    """Scenarios that become known in one year."""

    known_in: Year | None = key("Orders placed before this year are the same in every scenario.")
    scenarios: dict[Text, "Scenario"] = key("The scenarios, by name.", {})

    @model_validator(mode="after")
    def _check_scenarios(self) -> Self:
        total = _off_one(scenario.probability for scenario in self.scenarios.values())
        faults = {
            f"the probabilities of the scenarios sum to {total or 0:g}; make them sum to 1": bool(
                self.scenarios and total is not None
            ),
            "known_in is missing; give the first year whose orders may differ by scenario": bool(
                self.scenarios and self.known_in is None
            ),
        }
        for name, scenario in self.scenarios.items():
            if later := scenario.then:
                faults[f"scenarios.{name}.then needs scenarios of its own"] = not later.scenarios
                faults[f"scenarios.{name}.then.known_in must be later than {self.known_in}"] = bool(
                    later.known_in and self.known_in and later.known_in <= self.known_in
                )
        refuse(faults)
        return self


def _leaf_count(branching: Branching) -> int:
    return sum(_leaf_count(s.then) if s.then else 1 for s in branching.scenarios.values())


class Scenario(Section):
    """One future."""

    probability: Annotated[Share, Field(gt=0)] = Field(
        description="Its probability among the scenarios beside it."
    )
    set: dict[Text, Any] = key("The study keys that it changes, as `--set` takes them.", {})
    then: Branching | None = key(
        "What is learnt later in this future, with its own `known_in` and `scenarios`."
    )

    @field_validator("set", mode="before")
    @classmethod
    def _as_plain_values(cls, values: Any) -> Any:
        return {} if values in ("", None) else _plain(values)


class Draw(Section):
    """Scenarios that are drawn from the project lists' likelihoods and from delays."""

    keep: Annotated[Count, Field(ge=1), SizeLimit(limits.MAX_SCENARIOS)] = key(
        "How many scenarios the draws are reduced to.", 5
    )
    samples: Annotated[Count, Field(ge=1, le=limits.MAX_DRAWS)] = key(
        "How many futures are drawn.", 1000
    )
    seed: Seed = key("The seed of the draws.", 0)
    delays: dict[Text, dict[Duration, Share]] = key(
        "For each technology, the probability of each number of years added to its lead time.", {}
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        totals = {name: _off_one(chances.values()) for name, chances in self.delays.items()}
        refuse(
            {
                f"the probabilities of delays.{name} sum to {total:g}; make them sum to 1": True
                for name, total in totals.items()
                if total is not None
            }
        )
        return self


class RiskPreference(Section):
    """Risk aversion by conditional value at risk (CVaR), as in PyPSA."""

    alpha: Annotated[Share, Field(gt=0, lt=1)] = Field(
        description="The tail is the dearest 1 - alpha of the probability."
    )
    omega: Annotated[Share, Field(lt=1)] = Field(
        description="The weight of the tail's mean cost. The expected cost has the rest."
    )


class Uncertainty(Branching):
    """The futures that the plan is hedged against."""

    draw: Draw | None = key("Draw the scenarios, in place of listing them.")
    risk_preference: RiskPreference | None = key("Without it, the expected cost is minimised.")
    valuation: bool = key(
        "Whether to find the regrets, the values of hedging and of information, and the stranded "
        "capital. They take longer than the plan itself.",
        True,
    )

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        count = _leaf_count(self)
        refuse(
            {
                f"has {count:,} scenarios, and the limit is {limits.MAX_SCENARIOS:,}; keep fewer": (
                    count > limits.MAX_SCENARIOS and info.context != "keep"
                ),
                "give scenarios or draw, not both": bool(self.draw and self.scenarios),
                "draw needs known_in, the first year whose orders may differ by scenario": bool(
                    self.draw and self.known_in is None
                ),
            }
        )
        return self


Branching.model_rebuild()
