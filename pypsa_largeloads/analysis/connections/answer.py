"""The order in which a queue is answered: promises first, and then one priority after another."""

from dataclasses import dataclass, field

import pandas as pd

from pypsa_largeloads.analysis.connections.interconnection import InterconnectionStudy
from pypsa_largeloads.analysis.connections.requests import Requests
from pypsa_largeloads.io.projects import signed_by_year
from pypsa_largeloads.results.verdict import PROMISE_MW


@dataclass(frozen=True)
class Answer:
    """MW by year and request, and what limits them as rows of `limits.COLUMNS`."""

    firm: pd.DataFrame
    flexible: pd.DataFrame
    by_own_supply: pd.DataFrame
    """The MW that a project would not have without the supply that it brings."""
    limits: list[tuple] = field(default_factory=list)
    limits_of_promises: list[tuple] = field(default_factory=list)

    @classmethod
    def nothing(cls, requests: Requests) -> "Answer":
        """No MW for any request."""
        return cls(0.0 * requests.mw, 0.0 * requests.mw, 0.0 * requests.mw)

    @property
    def served(self) -> pd.DataFrame:
        """The firm and the flexible MW."""
        return self.firm + self.flexible

    def as_asked(self, requests: Requests) -> pd.DataFrame:
        """The MW of the class that each project asks for: flexible ones only if it is cut first."""
        return self.firm + self.flexible * requests.table["cut_first"]


def allot(
    study: InterconnectionStudy, requests: Requests, owned: pd.DataFrame, answer: Answer
) -> None:
    """Fill in the answer. Each priority gets all that it can before the next is studied."""
    needs_own_supply = _keep_promises(study, requests, owned["mw"], answer)
    unused = owned["mw"].astype(float).drop(needs_own_supply.columns)
    for _, table in requests.table.groupby("priority"):
        firm = table.index[~table["cut_first"]]
        for chosen, askers, step in (
            (firm, firm, study.allot_firm),
            (table.index, table.index.difference(firm), study.allot_flexible),
        ):
            answer.limits.extend(step(chosen).itertuples(index=False))
            owners = unused.index.intersection(askers[study.waiting(askers).any()])
            study.offer_own_supply(owners)
            before = answer.served[owners]
            step(owners, unused[owners])
            answer.by_own_supply[owners] = answer.served[owners] - before
            unused = unused.drop(owners)
    study.offer_own_supply(unused.index)
    # In a year in which all is served and the promise held without it, the plant gets no credit.
    early = needs_own_supply.columns
    answer.by_own_supply[early] *= needs_own_supply | (answer.firm < requests.mw)[early]


def _keep_promises(
    study: InterconnectionStudy, requests: Requests, own_mw: pd.Series, answer: Answer
) -> pd.DataFrame:
    """Returns the years in which the grid alone fails a promise, for the projects with a supply.

    Those get all that their supply adds at once. What it spares goes to the other promises first.
    """
    signed = signed_by_year(requests.table, list(requests.mw.index)).clip(upper=requests.mw)
    limits = study.allot_signed(signed)
    is_short = (signed - study.firm > PROMISE_MW)[own_mw.index]
    is_short = is_short.loc[:, is_short.any()]
    owners = is_short.columns
    study.offer_own_supply(owners)
    before = study.firm[owners]
    study.allot_firm(owners, is_short.cummax() * own_mw[owners].astype(float))
    answer.by_own_supply[owners] = study.firm[owners] - before
    limits = study.allot_signed(signed) if len(owners) else limits
    answer.limits_of_promises.extend(limits.itertuples(index=False))
    return is_short
