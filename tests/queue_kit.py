"""Studies with a project list, and the reading of their answers."""

from pytest import approx
from study_kit import study

# The town peaks at 80 MW, in a quarter of the hours.
DAY = [40, 50, 80, 50]
HEAD = "name,bus,mw,start"
ONE_YEAR = {"years": {"first": 2025, "last": 2025}}


def cost(usd, **more):
    return {"capital_usd_per_mw": usd, "fixed_om_usd_per_mw_year": 0, **more}


def listed(tmp_path, rows, head=HEAD, **sections):
    (tmp_path / "list.csv").write_text("\n".join([head, *rows]))
    return study(
        **{
            "costs": {"unserved": 1000, "capital": "annualised"},
            "days": {"count": 1},
            "lead_times": {"gas": 1, "line": 2},
            "technologies": {"gas": cost(1e6), "line": cost(1e5)},
            "large_loads": {"servers": {"projects": tmp_path / "list.csv"}},
            "queue": {"curtailment": 0},
        }
        | sections
    )


def by_year(plan, column, *projects):
    """For some projects, by default all."""
    values = plan.tables["queue"].groupby("project")[column].agg(list)
    return {name: values[name] for name in projects or values.index}


def near(expected, tolerance=1e-3):
    return {name: approx(values, abs=tolerance) for name, values in expected.items()}
