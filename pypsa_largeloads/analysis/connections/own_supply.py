"""Plants and storage that a project brings, as technologies that only it can order."""

from dataclasses import replace

import pandas as pd

from pypsa_largeloads.analysis.connections.requests import Requests, with_copied_series
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.inputs.data import AVAILABILITY, Days, Inputs
from pypsa_largeloads.inputs.sites import AT_A_BUS, OWNED, plan_sites
from pypsa_largeloads.io.limits import refuse
from pypsa_largeloads.io.names import NameMatcher
from pypsa_largeloads.model.core import assets
from pypsa_largeloads.study.policy import BuildLimit
from pypsa_largeloads.study.technologies import CAPITAL_KEYS


def owners(inputs: Inputs, requests: Requests) -> pd.DataFrame:
    """The requests with a supply of their own: its `technology`, `mw`, `lead_time` and `name`."""
    study = inputs.study
    table = requests.table
    typed = table["own_technology"].astype(object).fillna("")
    asked = table[((typed != "") | (table["own_mw"] > 0)) & (table["refusal"] == "")]
    priced = [name for name, own in study.technologies.items() if own.given(*CAPITAL_KEYS)]
    matcher = NameMatcher(priced, "technology with a capital cost called")
    found = {}
    problems = []
    for at, row in asked.iterrows():
        where = f"{requests.sectors[row['sector']].projects}, row {row['row']}"
        technology = matcher.find(typed[at]) if typed[at] else None
        lead_time = row["own_lead_time_years"]
        lead_time = study.lead_times.get(technology or "") if pd.isna(lead_time) else lead_time
        if not typed[at] or pd.isna(row["own_mw"]):
            problems.append(f"{where}: give both `own technology` and `own MW`, or neither.")
        elif technology is None:
            problems.append(matcher.problem(typed[at], where))
        elif lead_time is None or lead_time != int(lead_time):
            problems.append(
                f"{where}: give `own lead time` in whole years, or lead_times.{technology}."
            )
        elif row["own_mw"] > 0 and requests.mw[at].any():
            name = f"{technology}{OWNED}{row['project']}"
            found[at] = (technology, row["own_mw"], int(lead_time), name)
    refuse(problems)
    columns = ["technology", "mw", "lead_time", "name"]
    return pd.DataFrame(list(found.values()), index=list(found), columns=columns)


def with_own_supply(
    inputs: Inputs, days: Days, requests: Requests, owned: pd.DataFrame
) -> tuple[Inputs, Days]:
    """Each owner may order up to its MW at its first bus, on the terms of the technology."""
    study = inputs.study
    table = assets.table(inputs.network)
    technologies = dict(study.technologies)
    lead_times = dict(study.lead_times)
    limits = dict(study.policy.build_limits)
    credits = dict(study.peak.stated_credits)
    clean = list(study.policy.clean_technologies or ())
    for at, (technology, mw, lead_time, name) in owned.iterrows():
        terms = study.technologies[technology]
        if not table["component"][table["technology"] == technology].isin(AT_A_BUS).all():
            raise InputError(
                f"{name}: a project can bring a plant or storage, and no {technology}."
            )
        terms = terms.model_copy(
            update={"sites": tuple(requests.buses(at)[:1]), "may_retire": None}
        )
        sites = plan_sites(inputs.network, table, technology, terms)
        like = (sites["like"].iloc[0] if sites["new"].iloc[0] else sites.index[0]) or None
        technologies[name] = terms.model_copy(
            update={"like": like, "kind": None if like else terms.kind}
        )
        lead_times[name] = lead_time
        limits[name] = BuildLimit(mw_per_site=mw)
        credits |= {name: credits[technology]} if technology in credits else {}
        clean += [name] * (technology in clean)
        inputs, days = with_copied_series(inputs, days, AVAILABILITY, technology, name)
    policy = {"build_limits": limits, "clean_technologies": tuple(clean) or None}
    changes = {
        "technologies": technologies,
        "lead_times": lead_times,
        "policy": study.policy.model_copy(update=policy),
        "peak": study.peak.model_copy(update={"credits": credits or study.peak.credits}),
    }
    return replace(inputs, study=study.model_copy(update=changes)), days
