"""Time whole commands, in cold passes timed in the same run.

    python scripts/benchmark.py --data DIR [--scigrid FILE] [--large STUDY] [--out DIR] [PART...]

A cold pass solves each of the Texas case's 35 day problems once, by simplex, from scratch, on one
thread, at the optimal capacities. The part `texas` always runs first, since that needs its plan.
Run it on an idle machine. Peak memory is read from the operating system, which must be POSIX.
"""

import argparse
import json
import logging
import os
import shutil
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import benchmark_inputs

PUBLISHED_DAYS = ["--set", "days.source=published"]
GAS_LEAD_TIMES = (3, 4, 5, 6)
GAS_SWEEP = [*PUBLISHED_DAYS, "--vary", "lead_times.gas=" + ",".join(map(str, GAS_LEAD_TIMES))]
SECURE = ["--set", "security={outages: all, rating_factor: 1.2, first_year: 2028}"]
# What makes a study that starts from `tx123bt` one of the paper's model, whose figures are known.
AS_IN_THE_PAPER = [
    "--set=costs.capital=overnight",
    "--set=peak.other_credits=nameplate",
    "--set=large_loads.data_centres.split=hourly",
    "--set=large_loads.refining.split=hourly",
    "--set=technologies.line.reconductor_factor=.inf",
    "--set=few_orders=false",
]
FIVE_DAYS = ["--set", "days.count=5"]
UNTESTED = ["--set", "days.tested=0", "--set", "outage_screens=false"]
ALL_DAYS = ["--set", "days.source=all", "--set", "days.storage=daily"]
NETWORKS = Path(__file__).parents[1] / "networks"
PROJECTS_KEY = "--set=large_loads.data_centres.projects="
WIDE_GAP = ["--gap", 0.005]
COARSE_BUSES = (200, 700)
PEERS = ("hipo", "ipx", "clarabel")

# The command line, with a stopwatch on the decomposition and on the tests of the plan.
TIMED_COMMAND = """
import json, sys, time
from pathlib import Path
from pypsa_largeloads import cli
from pypsa_largeloads.planning import plans
from pypsa_largeloads.solver.benders.method import Benders
record, seconds = Path(sys.argv.pop(1)), {}
def timed(name, function):
    def run(*arguments):
        start = time.perf_counter()
        try:
            return function(*arguments)
        finally:
            seconds[name] = time.perf_counter() - start
            record.write_text(json.dumps(seconds))
    return run
Benders.solve = timed("solver", Benders.solve)
plans.with_tests = timed("tests", plans.with_tests)
sys.exit(cli.main())
"""

READ_TEXAS = """
import sys
from pypsa_largeloads import load_study
from pypsa_largeloads.planning import pipeline
pipeline.prepare(load_study("tx123bt-paper", data=sys.argv[1]))
"""

# It stops when its input is closed.
LOCAL_CLUSTER = """
import sys
from distributed import LocalCluster
with LocalCluster(host="127.0.0.1", dashboard_address=None, threads_per_worker=1) as cluster:
    print(cluster.scheduler_address, flush=True)
    sys.stdin.read()
"""

SCIGRID_STUDY = """
format_version: 1
name: scigrid
network: {network}
years: {{first: 2025, last: 2045, step: 5}}
demand: {{annual_growth: 0.02}}
costs: {{discount_rate: 0.04, unserved: 5000}}
lead_times: {{Gas: 3, line: 5}}
technologies:
  Gas: {{capital_usd_per_mw: 1000000, fixed_om_usd_per_mw_year: 25000}}
  line: {{capital_usd_per_mw: 100000, fixed_om_usd_per_mw_year: 0}}
"""


@dataclass(frozen=True)
class Run:
    seconds: float
    gigabytes: float
    steps: dict[str, float]
    exit_status: int
    folder: Path
    stolen_share: float


def stolen_seconds() -> float:
    """The time so far, per core, that a virtual machine's host gave to others. Zero off Linux."""
    stat = Path("/proc/stat")
    ticks = int(stat.read_text().split()[8]) if stat.exists() else 0
    return ticks / os.sysconf("SC_CLK_TCK") / os.cpu_count()


class Bench:
    def __init__(
        self, data: Path, out: Path, scigrid: Path | None, large: Path | None, peer_limit: float
    ) -> None:
        self._large = large
        self.projects: Path | None = None
        self.data, self.out, self.scigrid, self.peer_limit = data, out, scigrid, peer_limit
        self.texas_study = ["tx123bt-paper", "--data", str(data)]
        self.record = out / "steps.json"
        self.runs: dict[str, Run] = {}
        self.cold_pass = float("nan")

    def time(self, name: str, *command: object, folder: Path | None = None) -> Run:
        """Run a command once, writing to a folder of its own unless it works on `folder`."""
        if name in self.runs:
            return self.runs[name]
        words = list(map(str, command))
        if folder is None:
            folder = self.out / name
            shutil.rmtree(folder, ignore_errors=True)
            words += ["--out", str(folder)]
        return self.python(name, folder, "-c", TIMED_COMMAND, self.record, *words)

    def python(self, name: str, folder: Path, *arguments: object) -> Run:
        """Time Python with these arguments."""
        self.record.write_text("{}")
        start, stolen = time.perf_counter(), stolen_seconds()
        with (self.out / f"{name}.log").open("w") as log:
            command = [sys.executable, *map(str, arguments)]
            process = subprocess.Popen(command, stdout=log, stderr=log)
            _, status, usage = os.wait4(process.pid, 0)
        seconds, status = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
        if status not in (0, 4):
            sys.exit(f"{name} failed with status {status}: see {log.name}")
        gigabytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
        steps, share = json.loads(self.record.read_text()), (stolen_seconds() - stolen) / seconds
        self.runs[name] = Run(seconds, gigabytes, steps, status, folder, share)
        return self.runs[name]

    def show(self, name: str, note: str = "") -> None:
        run = self.runs[name]
        if run.exit_status:
            note = f"stopped unfinished; {note}"
        elif (summary := run.folder / "summary.json").exists() and run.folder.name == name:
            facts = json.loads(summary.read_text())
            cost, lower = facts["total_cost_usd"] / 1e9, facts["lower_bound_usd"] / 1e9
            result = f"{cost:.4f} billion, bound {lower:.4f}, {facts['method']}"
            note = f"{result}, {facts['rounds']} rounds; {note}"
        if tested := run.steps.get("tests"):
            note = f"the tests of the plan add {tested / (run.seconds - tested):.0%}; {note}"
        if run.stolen_share > 0.03:
            note = f"the host took {run.stolen_share:.0%} of the cores; {note}"
        figures = f"{run.seconds:.0f} | {run.seconds / self.cold_pass:.2f} | {run.gigabytes:.1f}"
        print(f"| {name} | {figures} | {note.rstrip('; ')} |", flush=True)

    def texas(self, gas_lead_time: int = 3) -> Run:
        name = "texas" if gas_lead_time == 3 else f"gas-{gas_lead_time}"
        lead_time = ["--set", f"lead_times.gas={gas_lead_time}"]
        return self.time(name, "run", *self.texas_study, *PUBLISHED_DAYS, *lead_time)

    @property
    def large_study(self) -> Path:
        if self._large is None:
            sys.exit("The parts on a large grid need --large, its study file.")
        return self._large

    def large(self) -> Run:
        return self.time("large", "run", self.large_study, *WIDE_GAP)

    def methods(self, name: str, *study: object) -> None:
        """Each method on one study, and how `auto` compares with the faster."""
        auto = self.time(f"{name}-auto", "run", *study)
        picked = json.loads((auto.folder / "summary.json").read_text())["method"]
        other = "interior_point" if picked == "whole" else "whole"
        limit = ["--time-limit", 3 * auto.seconds]
        rival = self.time(f"{name}-{other}", "run", *study, "--method", other, *limit)
        self.show(f"{name}-{other}")
        self.show(
            f"{name}-auto", f"{auto.seconds / min(auto.seconds, rival.seconds):.2f} x the best"
        )


def cold_pass_seconds(result: Path) -> float:
    import numpy as np

    import pypsa_largeloads as ll
    from pypsa_largeloads.assembly.days import choose_days
    from pypsa_largeloads.assembly.network import build_network
    from pypsa_largeloads.model.grid import voltage_law
    from pypsa_largeloads.planning import rebuild
    from pypsa_largeloads.solver.building import build_model
    from pypsa_largeloads.solver.days.split import split
    from pypsa_largeloads.solver.lp import DEVEX, OPTIMAL

    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    plan = ll.open_plan(result)
    inputs = rebuild.rebuild_inputs(plan).inputs
    n = build_network(inputs, choose_days(inputs))
    # The unit is defined on PyPSA's own loops.
    voltage_law.MOST_LOOPS = sys.maxsize
    built = build_model(n)
    parts = split(built.lp, built.times(n))
    labels = n.model["added_mw"].labels.to_pandas()
    by_label = np.zeros(built.column_labels.max() + 1)
    for order in plan.orders.itertuples():
        serving = labels.loc[order.service_year :, f"{order.component}:{order.name}"]
        by_label[serving.to_numpy()] += order.mw
    added = by_label[built.column_labels[parts.master_columns]]
    seconds = 0.0
    for day in parts.days:
        lp = day.block.program(added[day.linking])
        lp = replace(lp, low=np.minimum(lp.low, lp.high))
        highs = lp.to_highs(solver="simplex", simplex_dual_edge_weight_strategy=DEVEX)
        start = time.perf_counter()
        highs.run()
        seconds += time.perf_counter() - start
        if highs.getModelStatus() != OPTIMAL:
            sys.exit("A day of the cold pass did not solve.")
    return seconds


def gas_4(bench: Bench) -> None:
    bench.texas(4)
    bench.show("gas-4")


def published(bench: Bench) -> None:
    run = bench.time("published", "run", "tx123bt-published", "--data", bench.data)
    bench.show("published", f"{run.seconds / bench.texas().seconds:.2f} x texas")


def peer(bench: Bench, solver: str) -> None:
    ours, script = bench.texas().seconds, Path(__file__).with_name("peer.py")
    run = bench.python(solver, bench.out, script, bench.data, solver, bench.peer_limit * ours)
    bench.show(solver, f"{run.seconds / ours:.1f} x texas")


def sweep(bench: Bench) -> None:
    separate = sum(bench.texas(years).seconds for years in GAS_LEAD_TIMES)
    for years in GAS_LEAD_TIMES[2:]:
        bench.show(f"gas-{years}")
    run = bench.time("sweep", "sweep", *bench.texas_study, *GAS_SWEEP)
    bench.show("sweep", f"{run.seconds / separate:.0%} of four separate runs")


def sweep_dask(bench: Bench) -> None:
    """The same sweep with a case on each core. The peak memory leaves out the workers'."""
    separate = sum(bench.texas(years).seconds for years in GAS_LEAD_TIMES)
    # A process of its own keeps Dask out of the other commands' peak memory.
    cluster = subprocess.Popen(
        [sys.executable, "-c", LOCAL_CLUSTER], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    )
    with cluster:
        if not (address := cluster.stdout.readline().decode().strip()):
            sys.exit("The part sweep-dask needs this package's dask extra.")
        spread = ["--scheduler", address]
        run = bench.time("sweep-dask", "sweep", *bench.texas_study, *GAS_SWEEP, *spread)
    bench.show("sweep-dask", f"{run.seconds / separate:.0%} of four separate runs")


def days_50(bench: Bench) -> None:
    few, many = (
        bench.time(
            f"days-{n}", "run", *bench.texas_study, "--set", f"days.count={n}", "--gap", 1e-3
        )
        for n in (5, 50)
    )
    bench.show("days-5")
    ratios = many.seconds / few.seconds, many.gigabytes / few.gigabytes
    bench.show("days-50", "{:.1f} x the time and {:.1f} x the memory".format(*ratios))


def all_days(bench: Bench) -> Run:
    is_new = "all-days" not in bench.runs
    run = bench.time("all-days", "run", *bench.texas_study, *ALL_DAYS, *WIDE_GAP)
    if is_new:
        bench.show("all-days")
    return run


def all_days_tight(bench: Bench) -> None:
    bench.time("all-days-tight", "run", *bench.texas_study, *ALL_DAYS, "--gap", 0.001)
    bench.show("all-days-tight")


def all_days_capped(bench: Bench) -> None:
    """From 2029, CO2 is capped at nine tenths of what the plan of `all-days` emits."""
    plain = all_days(bench)
    emitted = json.loads((plain.folder / "summary.json").read_text())["emissions_tonnes"]
    caps = {int(year): 0.9 * tonnes for year, tonnes in emitted.items() if int(year) >= 2029}
    capped = [*ALL_DAYS, *WIDE_GAP, f"--set=policy.co2_cap_t={caps}"]
    run = bench.time("all-days-capped", "run", *bench.texas_study, *capped)
    bench.show("all-days-capped", f"{run.seconds / plain.seconds:.2f} x all-days")


def no_settings(bench: Bench) -> None:
    bench.time("no-settings", "run", "tx123bt", "--data", bench.data)
    bench.show("no-settings")


def demo(bench: Bench) -> None:
    bench.time("demo", "run", "demo")
    bench.show("demo")


def tutorial(bench: Bench) -> None:
    for command in ("run", "queue"):
        bench.time(f"tutorial-{command}", command, NETWORKS / "valley" / "study.yaml")
        bench.show(f"tutorial-{command}")


def large_all_days(bench: Bench) -> None:
    bench.time("large-all-days", "run", bench.large_study, *ALL_DAYS, *WIDE_GAP)
    bench.show("large-all-days")


def cuts(bench: Bench) -> None:
    """The method that `auto` leaves for `texas`, stopped at twice that one's time."""
    ours = bench.texas().seconds
    options = ["--method", "benders", "--time-limit", 2 * ours]
    run = bench.time("cuts", "run", *bench.texas_study, *PUBLISHED_DAYS, *options)
    bench.show("cuts", f"{run.seconds / ours:.1f} x texas")


def small(bench: Bench) -> None:
    one_day = ["--set", "years.last=2028", "--set", "days.count=1"]
    bench.methods("small", *bench.texas_study, *one_day)


def scigrid(bench: Bench) -> None:
    if bench.scigrid is None:
        sys.exit("The part scigrid needs --scigrid, the file of PyPSA's scigrid-de example.")
    study = bench.out / "scigrid.yaml"
    study.write_text(SCIGRID_STUDY.format(network=json.dumps(str(bench.scigrid.resolve()))))
    bench.methods("scigrid", study)


def stress(bench: Bench) -> None:
    folder = bench.texas().folder
    bench.time("stress", "stress", folder, "--year", 2031, folder=folder)
    bench.show("stress", "one year")


def headroom(bench: Bench) -> None:
    folder = bench.texas().folder
    bench.time("headroom", "headroom", folder, "--year", 2031, "--curtailment", 0, folder=folder)
    bench.show("headroom", "123 buses, one year, firm")


def secure(bench: Bench) -> None:
    plain = bench.time("insecure", "run", *bench.texas_study, *PUBLISHED_DAYS, *WIDE_GAP)
    run = bench.time("secure", "run", *bench.texas_study, *PUBLISHED_DAYS, *WIDE_GAP, *SECURE)
    bench.show("insecure")
    bench.show("secure", f"{run.seconds / plain.seconds:.2f} x without security")


def large(bench: Bench) -> None:
    bench.large()
    bench.show("large")


def large_secure(bench: Bench) -> None:
    plain = bench.large()
    run = bench.time("large-secure", "run", bench.large_study, *WIDE_GAP, *SECURE)
    bench.show("large-secure", f"{run.seconds / plain.seconds:.2f} x large")


def large_stress(bench: Bench) -> None:
    folder = bench.large().folder
    bench.time("large-stress", "stress", folder, "--year", 2031, folder=folder)
    bench.show("large-stress", "one year")


def large_ac(bench: Bench) -> None:
    two_years = [bench.large_study, "--set", "years.step=6", "--gap", 0.01, *UNTESTED]
    folder = bench.time("large-two-years", "run", *two_years).folder
    asked = ["--year", 2031, "--hours", 24, "--outage-hours", 1]
    bench.time("large-ac", "ac", folder, *asked, folder=folder)
    bench.show("large-ac", "24 hours, with all outages in one")


def growth(bench: Bench) -> None:
    script = Path(__file__).with_name("coarsen.py")
    for buses in COARSE_BUSES:
        folder = bench.out / f"grid-{buses}"
        bench.python(folder.name, folder, script, bench.large_study, buses, folder)
        bench.time(f"buses-{buses}", "run", folder / "study.yaml", *WIDE_GAP)
        bench.show(f"buses-{buses}")


def default(bench: Bench, gap: float = 1e-4) -> Run:
    """The paper's model, on five clustered days."""
    name = f"default-{gap:g}"
    is_new = name not in bench.runs
    run = bench.time(name, "run", *bench.texas_study, "--gap", gap)
    if is_new:
        bench.show(name)
    return run


def hedged(bench: Bench) -> None:
    import pypsa_largeloads as ll

    run = bench.time(
        "hedged", "run", "tx123bt-hedged", "--data", bench.data, *AS_IN_THE_PAPER, *WIDE_GAP
    )
    separate = 0.0
    for name, scenario in ll.load_study("tx123bt-hedged").uncertainty.scenarios.items():
        changes = [f"--set={key}={value}" for key, value in scenario.set.items()]
        command = ["run", *bench.texas_study, *changes, *WIDE_GAP]
        separate += (bench.time(name, *command) if changes else default(bench, 0.005)).seconds
    bench.show("hedged", f"{run.seconds / separate:.2f} x nine separate runs of {separate:.0f} s")


def listed_study(bench: Bench) -> list[object]:
    """Texas with the list of projects, on all days."""
    if bench.projects is None:
        sys.exit("The parts on the queue need --projects, a list of Texas data centres.")
    projects = f"{PROJECTS_KEY}{bench.projects.resolve()}"
    return [NETWORKS / "texas-projects.yaml", "--data", bench.data, *AS_IN_THE_PAPER, projects]


def queue_all_days(bench: Bench) -> None:
    bench.time("queue-all-days", "queue", *listed_study(bench))
    bench.show("queue-all-days")


def queue(bench: Bench) -> None:
    study = [*listed_study(bench), *FIVE_DAYS]
    one = bench.time("listed", "run", *study)
    few = bench.time("queue", "queue", *study)
    long = benchmark_inputs.long_queue(few.folder, bench.out / "projects.csv")
    many = bench.time("queue-500", "queue", *study, f"{PROJECTS_KEY}{long.resolve()}")
    bench.show("listed")
    bench.show("queue", f"{few.seconds / one.seconds:.2f} x run")
    bench.show("queue-500", f"{many.seconds / few.seconds:.2f} x queue")


def again(bench: Bench) -> None:
    """Each command afresh and from its earlier result, with a tenth of the projects changed.

    The tests of a plan take as long either way, and are left out.
    """
    study = [*listed_study(bench), *FIVE_DAYS, *WIDE_GAP, *UNTESTED]
    earlier = {name: bench.time(f"{name}-first", name, *study) for name in ("run", "queue")}
    changed = benchmark_inputs.next_quarter(earlier["queue"].folder, bench.out / "next.csv")
    study.append(f"{PROJECTS_KEY}{changed.resolve()}")
    for command, first in earlier.items():
        fresh = bench.time(f"{command}-fresh", command, *study)
        run = bench.time(f"{command}-again", command, *study, "--from", first.folder)
        bench.show(f"{command}-fresh")
        bench.show(f"{command}-again", f"{run.seconds / fresh.seconds:.2f} x a fresh {command}")


def connect(bench: Bench) -> None:
    plan = default(bench)
    asked = ["--bus", 44, "--mw", 1000, "--year", 2026]
    run = bench.time("connect", "connect", plan.folder, *asked, folder=plan.folder)
    bench.show("connect", f"{run.seconds / plan.seconds:.2f} x run")


def units(bench: Bench) -> None:
    plan = default(bench, 0.005)
    study = benchmark_inputs.in_whole_units(plan.folder, bench.out / "units.yaml")
    run = bench.time("units", "run", study, "--data", bench.data, *WIDE_GAP)
    bench.show("units", f"{run.seconds / plan.seconds:.2f} x the continuous run")


def adequacy(bench: Bench) -> None:
    folder = bench.texas().folder
    small = bench.runs["compile"].folder
    no_network = ["--network-days", 0, "--samples"]
    bench.time("compile-screen", "adequacy", small, *no_network, 10, folder=small)
    for name, asked in (
        ("screen", ["--year", 2031, *no_network, 1000]),
        ("adequacy", ["--year", 2031, "--samples", 1000]),
    ):
        bench.time(name, "adequacy", folder, *asked, folder=folder)
        bench.show(name, f"one year, {asked[-1]:,} samples")


PARTS: dict[str, Callable[[Bench], object]] = {
    part.__name__.replace("_", "-"): part
    for parts in (
        (all_days, all_days_tight, all_days_capped, no_settings, demo, tutorial),
        (queue_all_days, large_all_days, published, gas_4, stress, headroom, cuts),
        (small, scigrid, sweep, sweep_dask, days_50),
        (secure, large, large_secure, large_stress, large_ac, growth),
        (hedged, queue, again, connect, units, adequacy),
    )
    for part in parts
} | {solver: partial(peer, solver=solver) for solver in PEERS}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"all, or: {', '.join(PARTS)}")
    parser.add_argument("--data", type=Path, required=True, help="the Texas data")
    parser.add_argument("--scigrid", type=Path, help="scigrid-de.nc")
    parser.add_argument("--large", type=Path, help="a study of a large grid, from 2025 to 2031")
    parser.add_argument("--projects", type=Path, help="a list of Texas data centres")
    parser.add_argument("--out", type=Path, default=Path("results-benchmark"))
    parser.add_argument(
        "--peer-limit", type=float, default=20, help="stop a peer at this many times our time"
    )
    arguments = parser.parse_intermixed_args()
    parts = list(PARTS) if "all" in arguments.parts else arguments.parts
    if unknown := set(parts).difference(PARTS, ["texas", "peer"]):
        parser.error(f"no part is called {', '.join(sorted(unknown))}")
    arguments.out.mkdir(parents=True, exist_ok=True)

    bench = Bench(
        arguments.data, arguments.out, arguments.scigrid, arguments.large, arguments.peer_limit
    )
    bench.projects = arguments.projects
    # The solver's inner loops are compiled at their first use after an install, and kept.
    short = ["demo", "--set", "years.last=2026"]
    bench.time("compile", "run", *short, "--set", "days.count=1", "--method", "interior_point")
    bench.time("compile-lanes", "run", *short)
    # The hourly year is parsed at its first use too.
    bench.python("cache", bench.out, "-c", READ_TEXAS, bench.data)
    texas = bench.texas()
    # A command's peak memory starts from that of this process, which must therefore stay small.
    with ProcessPoolExecutor(1) as pool:
        bench.cold_pass = pool.submit(cold_pass_seconds, texas.folder).result()
    print(f"One cold pass: {bench.cold_pass:.1f} s. Cores: {os.cpu_count()}.\n")
    print("| Run | Seconds | Cold passes | GB | Result |\n|---|---|---|---|---|")
    start = bench.python(
        "start", bench.out, "-c", "import pypsa_largeloads.planning.pipeline"
    ).seconds
    outside = f"{texas.seconds - sum(texas.steps.values()):.0f} s to read, build and write"
    bench.show("texas", f"{outside}, of which {start:.0f} s to start Python and import")
    failed = False
    for part in parts:
        try:
            if part != "texas":
                PARTS["hipo" if part == "peer" else part](bench)
        except SystemExit as error:
            # The other parts take hours, and are still worth having.
            print(error, file=sys.stderr, flush=True)
            failed = True
    sys.exit(int(failed))


if __name__ == "__main__":
    main()
