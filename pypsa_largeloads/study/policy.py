"""The keys under `policy`."""

from typing import Self

from pydantic import model_validator

from pypsa_largeloads.study.values import (
    AmountByName,
    ByYear,
    Names,
    Section,
    ShareByYear,
    Text,
    key,
    refuse,
)


class BuildLimit(Section):
    """Limits on one technology's new capacity."""

    mw_per_year: ByYear | None = key(
        "The most that can be ordered in a year, over all sites. A year left out has no limit."
    )
    mw_per_site: AmountByName | None = key(
        "The most new capacity at a bus, or on a branch: one figure, or by site."
    )


class Policy(Section):
    """Rules that the plan must obey. Each is off unless it is given."""

    co2_price_usd_per_t: ByYear | None = key("The price of a tonne of CO2, in every period.")
    co2_cap_t: ByYear | None = key("The most tonnes of CO2 in a year. A year left out has no cap.")
    clean_share: ShareByYear | None = key(
        "The share of the electricity served that must be clean. A year left out has no rule."
    )
    clean_technologies: Names | None = key("The technologies that count as clean.")
    build_limits: dict[Text, BuildLimit] = key("Limits on new capacity, by technology.", {})

    @model_validator(mode="after")
    def _check(self) -> Self:
        unlisted = self.clean_share is not None and self.clean_technologies is None
        refuse({"clean_share needs clean_technologies, such as [wind, solar]": unlisted})
        return self
