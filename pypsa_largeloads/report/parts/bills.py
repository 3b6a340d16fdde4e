"""What each sector pays, and what a tariff leaves to other customers."""

from collections.abc import Iterator

import pandas as pd

from pypsa_largeloads.report import basis
from pypsa_largeloads.report.blocks import Block
from pypsa_largeloads.report.view import View

_RATES = {
    "usd_per_mwh": "Pays",
    "usd_per_mwh_without": "With no large loads",
    "no_harm_usd_per_mwh": "Rate that harms no one else",
}
_PARTS = {name: name.capitalize() for name in ("energy", "reserves", "capacity", "network")}
_WHO = {"basis": "Basis", "sector": "Sector"}


def blocks(view: View) -> Iterator[Block]:
    """The levelised rates, each year's rates with their parts, and the tariffs' risk."""
    yield basis.note(view)
    if view.has("bills_levelised"):
        title = "Bills over all years (USD/MWh, levelised)"
        yield from view.table(title, _in_words(view, "bills_levelised"), _WHO | _RATES)
    years = _in_words(view, "bills")
    years = years.assign(**{name: years[f"{name}_usd"] / years["mwh"] for name in _PARTS})
    headings = {"year": "Year", **_WHO, **_PARTS, **_RATES}
    yield from view.table("Bills by year (USD/MWh, not discounted)", years, headings, folded=True)
    headings = {
        "sector": "Sector",
        "probability": "Probability [%]",
        "usd_per_mwh": "Rate (USD/MWh)",
        "loss_usd": "Lost if it pays the minimum take [discounted]",
        "loss_on_default_usd": "Lost if it defaults [discounted]",
    }
    yield from view.listing("tariff_risk", "What other customers stand to lose", headings)


def _in_words(view: View, name: str) -> pd.DataFrame:
    table = view.plan.tables[name]
    return table.assign(basis=table["basis"].str.replace("_", " "))
