"""Solve variants of a study, and compare them in one table."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd
import pypsa

from pypsa_largeloads import notices
from pypsa_largeloads.analysis import sweep_cases
from pypsa_largeloads.errors import InputError, LargeLoadsError
from pypsa_largeloads.io.moves import SUMMARY
from pypsa_largeloads.planning import destination, pipeline
from pypsa_largeloads.planning.prepared import Prepared, prepare
from pypsa_largeloads.results import folder, table_files
from pypsa_largeloads.results.better_plan import better_plan_in
from pypsa_largeloads.results.checkpoint import checkpoint_path, drop_checkpoints
from pypsa_largeloads.results.expected import expected_orders
from pypsa_largeloads.results.plan import Plan, table_kinds, table_writers
from pypsa_largeloads.results.saved import open_plan
from pypsa_largeloads.results.status import status_of
from pypsa_largeloads.solver.benders.memory import Memory
from pypsa_largeloads.solver.job import default_gap
from pypsa_largeloads.solver.workers.cluster import Cluster
from pypsa_largeloads.study.schema import Study

TABLE = "sweep.csv"
_FIGURES = ("total_cost_usd", "lower_bound_usd", "gap", "seconds")
_NOTES = ["failed_tests", "folder", "message"]
_TOTALS = ("unserved_mwh", "emissions_tonnes")


def sweep(
    study: Study,
    out: str | Path,
    *,
    vary: Mapping[str, Sequence[Any]] | None = None,
    cases: Mapping[str, Mapping[str, Any]] | str | Path | None = None,
    gap: float | None = None,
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
    gap : float, optional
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
    callback = on_case or (lambda *_: None)
    path = Path(out).expanduser()
    with folder.hold(path):
        run = _Sweep(path, changes, gap, save, callback, network, afresh)
        waiting = run.waiting(run.studies(study))
        options = {"gap": gap, "memory": Memory(), **options}
        if scheduler is None or len(changes) == 1:
            for name, prepared in waiting:
                status = run.solve_here(name, prepared, {**options, "scheduler": scheduler})
                if status == "interrupted":
                    break
        else:
            shared = {k: value for k, value in options.items() if k not in ("progress", "memory")}
            jobs = ((name, partial(_solve_on_worker, case, shared)) for name, case in waiting)
            with closing(Cluster([], scheduler)) as dask, closing(dask.side_by_side(jobs)) as done:
                for name, result in done:
                    notices.announce(result.warnings if isinstance(result, Plan) else ())
                    run.finish(name, result)
    return run.table()


def _solve_on_worker(
    case: Prepared, options: Mapping[str, Any], threads: int, must_stop: Callable[[], bool]
) -> Plan:
    """The inputs travel to the worker and the plan travels back, so no disk need be shared."""

    def listen(_: object) -> None:
        if must_stop():
            raise KeyboardInterrupt

    options = {**options, "workers": options.get("workers") or threads}
    # The plan carries its warnings back; a worker's log is no place for them.
    with notices.collect([], show=False):
        return pipeline.solve_prepared(case, progress=listen, **options)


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
    manifest = folder.read_manifest(path, folder.SWEEP)
    return table_files.read_csv(path / TABLE, manifest["tables"]["sweep"])


@dataclass
class _Sweep:
    """The state of a sweep, which is written out after every case."""

    out: Path
    changes: sweep_cases.Cases
    gap: float | None
    save: Callable[[Plan, Path], None]
    callback: Callable[[str, str], None]
    network: pypsa.Network | None
    afresh: bool
    rows: dict[str, dict[str, Any]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        folder.check_replaceable(self.out, "sweep")
        folder.check_free(self.out, [TABLE], folder.SWEEP)
        reserved = [folder.SWEEP, TABLE, SUMMARY, folder.REPORT]
        self.folders = folder.folder_names(list(self.changes), reserved)
        # The folders that this or an earlier sweep here has filled, which are its to replace.
        self.filled = set[str]()
        if (self.out / folder.SWEEP).exists():
            manifest = folder.read_manifest(self.out, folder.SWEEP)
            self.filled.update(manifest.get("cases", ()))
            if "cases" not in manifest and (self.out / TABLE).exists():
                self.filled.update(filter(None, open_sweep(self.out)["folder"]))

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
                prepared = prepare(study, self.network)
                self._check_place(name, prepared)
            except LargeLoadsError as error:
                self.finish(name, error)
                continue
            if earlier := self._finished_earlier(name, prepared):
                self._record(name, self._figures(name, earlier), "already solved")
            else:
                self.callback(name, "solving")
                yield name, prepared

    def solve_here(self, name: str, prepared: Prepared, options: Mapping[str, Any]) -> str:
        """Solve and save one case, from its checkpoint if it has one, and return its status."""
        place = self.out / self.folders[name]
        checkpoint = None if self.afresh else checkpoint_path(place, prepared.inputs)
        try:
            with folder.hold(place):
                plan = pipeline.solve_prepared(prepared, checkpoint=checkpoint, **options)
                self.finish(name, plan)
        except Exception as error:
            # Whatever went wrong in this case, the others are still worth having.
            self.finish(name, error)
        return self.rows[name]["status"]

    def finish(self, name: str, result: Plan | BaseException) -> None:
        """Save a case's plan, or note why it has none."""
        if isinstance(result, Plan):
            try:
                row = self._saved(name, result)
            except LargeLoadsError as error:
                # Ctrl-C ends the sweep even if its plan cannot be saved.
                status = "interrupted" if result.status == "interrupted" else status_of(error)
                row = {"status": status, "message": str(error)}
        else:
            expected = isinstance(result, LargeLoadsError)
            message = str(result) if expected else f"{type(result).__name__}: {result}"
            row = {"status": status_of(result), "message": message}
        self._record(name, row, ": ".join(row[k] for k in ("status", "message") if k in row))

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
        notes = rows.reindex(columns=_NOTES).astype(object).fillna("")
        # `case` is a study key too.
        parts = [names, keys.rename(columns={"case": "study.case"}), rows["status"], figures, notes]
        return table_files.normalise(pd.concat(parts, axis=1))

    def _check_place(self, name: str, prepared: Prepared) -> None:
        """Refuse a case's folder if it has files that are not the sweep's to replace."""
        place = self.out / self.folders[name]
        with folder.hold(place):
            destination.check_destination(place, prepared)
            if place.name not in self.filled and (place / SUMMARY).exists():
                # A sweep that was killed may have saved the case and not yet listed it.
                study = open_plan(place).study
                if study is None or study.to_dict() != prepared.inputs.study.to_dict():
                    raise InputError(
                        f"{place}: holds a result that is not from this sweep. Move it away, or "
                        "rename the case."
                    )

    def _saved(self, name: str, plan: Plan) -> dict[str, Any]:
        """Save a case's plan, unless its folder has a better one, and return its row."""
        place = self.out / self.folders[name]
        with folder.hold(place):
            if better := better_plan_in(place, plan):
                message = "These figures are those of an earlier, better plan, which is kept."
                return self._figures(name, better) | {"status": plan.status, "message": message}
            self.save(plan, place)
            if plan.status == "optimal":
                drop_checkpoints(place)
        return self._figures(name, plan)

    def _finished_earlier(self, name: str, prepared: Prepared) -> Plan | None:
        try:
            plan = open_plan(self.out / self.folders[name])
        except InputError:
            return None
        same = (
            not self.afresh
            and plan.follows_from_study
            and plan.study is not None
            and plan.study.to_dict() == prepared.inputs.study.to_dict()
            and plan.checksums == prepared.inputs.checksums
            and plan.versions.get("pypsa-largeloads") == metadata.version("pypsa-largeloads")
        )
        inputs = prepared.inputs
        is_split = inputs.study.days.source == "all" and plan.method != "whole"
        real_days = is_split * len(plan.tables.get("days", ())) * len(inputs.periods)
        gap = self.gap or default_gap(real_days)
        close_enough = plan.status == "optimal" and plan.gap is not None and plan.gap <= gap
        return plan if same and close_enough else None

    def _figures(self, name: str, plan: Plan) -> dict[str, Any]:
        row = {key: getattr(plan, key) for key in ("status", *_FIGURES)}
        row["unserved_mwh"] = plan.electric("unserved")["mwh"].sum()
        row["emissions_tonnes"] = plan.emissions["tonnes"].sum(skipna=False)
        row["failed_tests"] = " ".join(plan.failed_tests)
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
        if "folder" in row:
            self.filled.add(row["folder"])
        manifest = {"tables": table_kinds(tables), "cases": sorted(self.filled)}
        contents = folder.Contents(manifest, table_writers(tables))
        folder.replace(self.out, {"": contents}, folder.SWEEP)
        self.callback(name, news)
