"""The tables of a queue's answer."""

from collections.abc import Mapping

import pandas as pd

from pypsa_largeloads.analysis.connections import shares
from pypsa_largeloads.analysis.connections.answer import Answer
from pypsa_largeloads.analysis.connections.limits import COLUMNS, in_words
from pypsa_largeloads.analysis.connections.requests import Requests
from pypsa_largeloads.io.projects import signed_by_year
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.results.verdict import PROMISE_MW

# Less than this is the solver's rounding.
_NOISE_MW = 1e-6
_LIMIT = ["limit", "limit_kind"]


def by_year(requests: Requests, found: Answer, plan: Plan, has_own_supply: bool) -> pd.DataFrame:
    """The table `queue`."""
    frames = {"requested_mw": requests.mw, "firm_mw": found.firm, "flexible_mw": found.flexible}
    if has_own_supply:
        frames["own_supply_mw"] = found.by_own_supply
    waits = requests.mw - found.as_asked(requests) > _NOISE_MW
    table = _long(requests, frames).join(_limits(requests, found.limits, waits, plan))
    table["requested_mw"] = table["requested_mw"].where(
        table.join(requests.table["mw"], on="request")["mw"].notna()
    )
    if (first := requests.table["cut_first"]).any():
        table = table.join(first, on="request")
    return table.reset_index(drop=True)


def promises(requests: Requests, found: Answer, plan: Plan) -> pd.DataFrame:
    """The table `queue_promises`: each year of each promise, what it lacks, and why."""
    signed = signed_by_year(requests.table, list(requests.mw.index))
    short = (signed - found.firm).where(signed - found.firm > PROMISE_MW, 0.0)
    table = _long(requests, {"signed_mw": signed, "firm_mw": found.firm, "short_mw": short})
    table = table.join(_limits(requests, found.limits_of_promises, short > 0, plan))
    return table[table["signed_mw"] > 0].reset_index(drop=True)


def sooner(requests: Requests, found: Answer) -> pd.DataFrame:
    """The table `queue_sooner`: on what terms a project could start in each year that it waits.

    cap[y] = its MW in y, and own supply[y] = max over t >= y of (requested[t] - its MW[t]). The
    grid then serves no more than was allotted, so neither needs a solve, nor takes from anyone.
    """

    def most_lacking(mw: pd.DataFrame) -> pd.DataFrame:
        return (requests.mw - mw).clip(lower=0.0)[::-1].cummax()[::-1]

    given = found.as_asked(requests)
    date = _in_full_from(requests, given).fillna(requests.mw.index[-1] + 1)
    frames = {
        "years_sooner": (0.0 * given + date).sub(given.index.to_series(), axis=0),
        "cap_mw": given,
        "cap_with_curtailment_mw": found.served,
        "own_supply_mw": most_lacking(given),
        "own_supply_with_curtailment_mw": most_lacking(found.served),
    }
    table = _long(requests, frames)
    waits = (requests.mw - given > _NOISE_MW).stack()
    return table[waits.reindex(table.index).to_numpy()].reset_index(drop=True)


def projects(requests: Requests, found: Answer, shared: pd.DataFrame) -> pd.DataFrame:
    """The table `queue_projects` without its shares of the added cost, by request."""
    is_studied = requests.mw.iloc[-1] >= requests.table["mw"] - _NOISE_MW
    given = found.as_asked(requests)
    # A project that is never served without its own supply would wait past the last year.
    unaided = _in_full_from(requests, given - found.by_own_supply).fillna(given.index[-1] + 1)
    return requests.table[["project", "sector", "region"]].assign(
        requested_mw=requests.table["mw"],
        studied_mw=requests.mw.iloc[-1],
        firm_from_year=_in_full_from(requests, found.firm).where(is_studied),
        served_from_year=_in_full_from(requests, found.served).where(is_studied),
        cut_first=requests.table["cut_first"],
        years_sooner=(unaided - _in_full_from(requests, given).where(is_studied)).fillna(0.0),
        capital_usd=shared.groupby("request")["capital_usd"]
        .agg(lambda usd: usd.sum(skipna=False))
        .reindex(requests.table.index, fill_value=0.0),
    )


def orders(requests: Requests, shared: pd.DataFrame) -> pd.DataFrame:
    """The table `queue_orders`."""
    table = shared.join(requests.table["project"], on="request")
    return table[["project", *shares.ORDER[:-1], "share", *shares.PRICES]]


def years(requests: Requests, found: Answer) -> pd.DataFrame:
    """The totals of the table `queue_years`."""
    frames = {"requested_mw": requests.mw, "firm_mw": found.firm, "flexible_mw": found.flexible}
    table = pd.DataFrame({name: frame.sum(axis=1) for name, frame in frames.items()})
    return table.rename_axis("year")


def _long(requests: Requests, frames: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Frames by year and request as the columns of a table, one project after another."""
    table = pd.DataFrame({name: frame.stack() for name, frame in frames.items()}).round(6)
    table = table.rename_axis(["year", "request"]).sort_index(level=["request", "year"])
    table = table.join(requests.table[["project", "sector"]], on="request")
    return table.assign(year=table.index.get_level_values("year"))[
        ["project", "sector", "year", *frames]
    ]


def _limits(requests: Requests, rows: list[tuple], waits: pd.DataFrame, plan: Plan) -> pd.DataFrame:
    """`limit` and `limit_kind` by year and request. They are blank unless MW are lacking."""
    table = waits.stack().rename_axis(["year", "request"]).to_frame("waits")
    table = table.join(in_words(pd.DataFrame(rows, columns=COLUMNS), plan))
    table = table.fillna({"limit": "the run was stopped", "limit_kind": "stopped"})
    table.loc[~table["waits"], _LIMIT] = ""
    refusal = table.join(requests.table["refusal"], on="request")["refusal"]
    table["limit"] = table["limit"].mask(refusal != "", refusal)
    table["limit_kind"] = table["limit_kind"].mask(refusal != "", "left out")
    return table[_LIMIT]


def _in_full_from(requests: Requests, mw: pd.DataFrame) -> pd.Series:
    """The first year from which some MW cover all that is asked for in the study's years."""
    met = (mw >= requests.mw - _NOISE_MW)[::-1].cummin()[::-1] & (requests.mw > 0)
    return met.idxmax().where(met.any())
