"""Solve variants of a study, and compare them in one table."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, nullcontext
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd
import pypsa

from pypsa_largeloads.analysis import sweep_cases
from pypsa_largeloads.analysis.sweep_workers import solve_on_workers
from pypsa_largeloads.errors import InputError, LargeLoadsError
from pypsa_largeloads.planning import destination, pipeline
from pypsa_largeloads.planning.pipeline import Prepared
from pypsa_largeloads.results import folder, table_files
from pypsa_largeloads.results.checkpoint import checkpoint_path, room_for
from pypsa_largeloads.results.expected import expected_orders
from pypsa_largeloads.results.plan import Plan, table_kinds, table_writers
from pypsa_largeloads.results.saved import add_to_result, open_plan
from pypsa_largeloads.results.status import status_of
from pypsa_largeloads.solver import Memory
from pypsa_largeloads.solver.workers.cluster import connect
from pypsa_largeloads.study.schema import Study

INDEX = "sweep.json"
TABLE = "sweep.csv"
# Marks a result that its study alone would not give, and that no later sweep may reuse.
_BEYOND_STUDY = "depends_on_python_objects"
_FIGURES = ("total_cost_usd", "lower_bound_usd", "gap", "seconds")
_TOTALS = ("unserved_mwh", "emissions_tonnes")


def sweep(
    study: Study,
    out: str | Path,
    *,
    vary: Mapping[str, Sequence[Any]] | None = None,
    cases: Mapping[str, Mapping[str, Any]] | str | Path | None = None,
    gap: float = 1e-4,
    scheduler: Any = None,
    save: Callable[[Plan, Path], None] = Plan.save,
    on_case: Callable[[str, str], None] | None = None,
    network: pypsa.Network | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Solve each case into a folder of its own in `out`, and return the comparison table.

    A case that `out` already holds is not solved again, and one that fails gets its status and
    message in the table. With a network in memory or an `extra_functionality`, which have no
    checksum, every case is solved afresh.

    Parameters
    ----------
    study : Study
        The study that the cases change.
    out : str or pathlib.Path
        The sweep's folder.
    vary : dict of str to list, optional
        The values to try for each dotted key, in every combination.
    cases : dict, str or pathlib.Path, optional
        The changed keys of each named case, or a YAML file of them.
    gap : float
        The share of the cost by which the plan may exceed the proven bound.
    scheduler : str or distributed.Client, optional
        A Dask cluster on which to solve the cases side by side.
    save : callable
        It writes a case, given its plan and its folder.
    on_case : callable, optional
        It is given each case's name and what became of it.
    network : pypsa.Network, optional
        It stands in for the network that the study names, and is left unchanged.
    **options
        The other options of `solve`.

    Returns
    -------
    pandas.DataFrame
        A row for each case, with its status and its cost in USD.

    Examples
    --------
    >>> table = ll.sweep(study, "sweep", vary={"lead_times.gas": [3, 4, 5]})
    """
    pipeline.check_options("sweep", options)
    if "checkpoint" in options:
        raise InputError("sweep takes no checkpoint: each case keeps its own in its folder.")
    named = sweep_cases.read_cases(Path(cases)) if isinstance(cases, str | Path) else cases
    changes = sweep_cases.combine(named, vary)
    afresh = network is not None or options.get("extra_functionality") is not None
    tell = on_case or (lambda *_: None)
    run = _Sweep(Path(out).expanduser(), changes, gap, save, tell, network, afresh)
    folder.check_writable(run.out, [TABLE], INDEX)
    waiting = run.waiting(run.studies(study))
    options = {"gap": gap, "memory": Memory(), **options}
    if scheduler is None or len(changes) == 1:
        for name, prepared in waiting:
            if run.solve_here(name, prepared, {**options, "scheduler": scheduler}) == "interrupted":
                break
    else:
        client = connect(scheduler)
        with nullcontext() if client is scheduler else closing(client):
            for name, result in solve_on_workers(client, waiting, options):
                run.finish(name, result)
    return run.table()


def open_sweep(directory: str | Path) -> pd.DataFrame:
    """The comparison table of a saved sweep. Its `folder` column names each case's results.

    Parameters
    ----------
    directory : str or pathlib.Path
        The folder that `sweep` wrote.

    Returns
    -------
    pandas.DataFrame
        The table that `sweep` returned.

    Examples
    --------
    >>> table = ll.open_sweep("sweep")
    """
    path = Path(directory).expanduser()
    return table_files.read_csv(path / TABLE, folder.read_index(path, INDEX)["tables"]["sweep"])


@dataclass
class _Sweep:
    """The state of a sweep, which is written out after every case."""

    out: Path
    changes: sweep_cases.Cases
    gap: float
    save: Callable[[Plan, Path], None]
    tell: Callable[[str, str], None]
    network: pypsa.Network | None
    afresh: bool
    rows: dict[str, dict[str, Any]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        reserved = [INDEX, TABLE, folder.SUMMARY, "report.html"]
        self.folders = folder.folder_names(list(self.changes), reserved)

    def studies(self, base: Study) -> dict[str, Study]:
        """The cases that are valid studies. If none is, the fault lies with the sweep."""
        valid = {}
        faults = {}
        for name, changes in self.changes.items():
            try:
                valid[name] = base.with_overrides(changes)
            except InputError as error:
                faults[name] = error
        if not valid:
            raise InputError(*dict.fromkeys(p for e in faults.values() for p in e.problems))
        for name, fault in faults.items():
            self.finish(name, fault)
        return valid

    def waiting(self, studies: Mapping[str, Study]) -> Iterator[tuple[str, Prepared]]:
        """The cases to solve, each read only when its turn comes."""
        for name, study in studies.items():
            try:
                prepared = pipeline.prepare(study, self.network)
                destination.check_destination(self.out / self.folders[name], prepared)
            except LargeLoadsError as error:
                self.finish(name, error)
                continue
            if earlier := self._finished_earlier(name, prepared):
                self._record(name, self._figures(name, earlier), "already solved")
            else:
                self.tell(name, "solving")
                yield name, prepared

    def solve_here(self, name: str, prepared: Prepared, options: Mapping[str, Any]) -> str:
        """Solve and save one case, from its checkpoint if it has one, and return its status."""
        checkpoint = checkpoint_path(self.out / self.folders[name], prepared.inputs)
        if self.afresh:
            checkpoint.unlink(missing_ok=True)
        with room_for(checkpoint):
            try:
                self.finish(
                    name, pipeline.solve_prepared(prepared, checkpoint=checkpoint, **options)
                )
            except Exception as error:
                # Whatever went wrong in this case, the others are still worth having.
                self.finish(name, error)
            if self.rows[name]["status"] == "optimal":
                checkpoint.unlink(missing_ok=True)
        return self.rows[name]["status"]

    def finish(self, name: str, result: Plan | BaseException) -> None:
        """Save a case's plan, or note why it has none."""
        if isinstance(result, Plan):
            try:
                place = self.out / self.folders[name]
                self.save(result, place)
                if self.afresh and (place / folder.SUMMARY).is_file():
                    add_to_result(place, summary={_BEYOND_STUDY: True})
            except LargeLoadsError as error:
                return self.finish(name, error)
            return self._record(name, self._figures(name, result), result.status)
        expected = isinstance(result, LargeLoadsError)
        message = str(result) if expected else f"{type(result).__name__}: {result}"
        row = {"status": status_of(result), "message": message}
        return self._record(name, row, f"{row['status']}: {message}")

    def table(self) -> pd.DataFrame:
        """A row for each case, in the order given."""
        rows = pd.DataFrame([self.rows.get(name, {"status": "not_run"}) for name in self.changes])
        built = sorted(column for column in rows if column.startswith("new_"))
        figures = rows.reindex(columns=[*_FIGURES, *_TOTALS, *built]).astype(float)
        figures.loc[figures["total_cost_usd"].notna()] = figures.fillna(dict.fromkeys(built, 0.0))
        keys = pd.DataFrame(
            [{key: sweep_cases.label(v) for key, v in c.items()} for c in self.changes.values()]
        )
        names = pd.DataFrame({"case": list(self.changes)})
        notes = rows.reindex(columns=["folder", "message"]).astype(object).fillna("")
        # `case` is a study key too.
        parts = [names, keys.rename(columns={"case": "study.case"}), rows["status"], figures, notes]
        return table_files.normalise(pd.concat(parts, axis=1))

    def _finished_earlier(self, name: str, prepared: Prepared) -> Plan | None:
        try:
            plan = open_plan(self.out / self.folders[name])
        except InputError:
            return None
        same = (
            not self.afresh
            and _BEYOND_STUDY not in folder.read_index(self.out / self.folders[name])
            and plan.study is not None
            and plan.study.to_dict() == prepared.inputs.study.to_dict()
            and plan.checksums == prepared.inputs.checksums
            and plan.versions.get("pypsa-largeloads") == metadata.version("pypsa-largeloads")
        )
        close_enough = plan.status == "optimal" and plan.gap is not None and plan.gap <= self.gap
        return plan if same and close_enough else None

    def _figures(self, name: str, plan: Plan) -> dict[str, Any]:
        row = {key: getattr(plan, key) for key in ("status", *_FIGURES)}
        row["unserved_mwh"] = plan.electric("unserved")["mwh"].sum()
        row["emissions_tonnes"] = plan.emissions["tonnes"].sum(min_count=1)
        every = expected_orders(plan)
        for unit, orders in (
            ("mw", every[every["component"] != "Store"]),
            ("mwh", every[every["component"] == "Store"]),
        ):
            ordered = orders.groupby("carrier")[unit].sum()
            row |= {f"new_{carrier}_{unit}": size for carrier, size in ordered.items()}
        return {**row, "folder": self.folders[name]}

    def _record(self, name: str, row: dict[str, Any], news: str) -> None:
        self.rows[name] = row
        tables = {"sweep": self.table()}
        folder.publish(
            self.out, {"tables": table_kinds(tables)}, table_writers(tables), index=INDEX
        )
        self.tell(name, news)
