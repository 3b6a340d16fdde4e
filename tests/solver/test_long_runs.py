"""A run that is stopped, killed or repeated loses nothing."""

import pytest
from random_grid import random_grid

import pypsa_largeloads as ll
from pypsa_largeloads.solver import benders, memory, workers
from pypsa_largeloads.solver.run import build_model
from pypsa_largeloads.solver.split import split


@pytest.fixture(scope="module")
def full():
    return ll.optimize(random_grid(8), method="benders")


def stop_at(round_, how):
    def progress(state):
        if state.round == round_:
            raise how

    return progress


@pytest.mark.parametrize(
    ("how", "status"), [(KeyboardInterrupt, "interrupted"), (workers.OutOfTime, "time_limit")]
)
def test_a_stopped_run_keeps_its_best_plan_and_true_bounds(full, how, status):
    n = random_grid(8)
    stopped = ll.optimize(n, method="benders", progress=stop_at(7, how))
    assert (stopped.status, stopped.rounds) == (status, 7)
    assert stopped.lower_bound_usd <= full.total_cost_usd < stopped.total_cost_usd
    assert n.objective == pytest.approx(stopped.total_cost_usd)


@pytest.mark.parametrize("method", ["whole", "benders"])
def test_no_time_at_all_gives_no_plan(method):
    with pytest.raises(ll.NoPlanError) as error:
        ll.optimize(random_grid(8, days=10), method=method, time_limit=0)
    assert error.value.status == "time_limit"


def test_a_killed_run_resumes_from_its_checkpoint_and_no_other(full, tmp_path, monkeypatch):
    monkeypatch.setattr(benders, "_CHECKPOINT_SECONDS", 0.0)
    path = tmp_path / "checkpoint.npz"
    with pytest.raises(MemoryError):
        ll.optimize(
            random_grid(8), method="benders", checkpoint=path, progress=stop_at(12, MemoryError)
        )
    with pytest.raises(ll.InputError, match="is for another model"):
        ll.optimize(random_grid(8, gas_lead=2), method="benders", checkpoint=path)
    resumed = ll.optimize(random_grid(8), method="benders", checkpoint=path)
    assert resumed.rounds <= full.rounds - 10
    assert resumed.total_cost_usd == pytest.approx(full.total_cost_usd, rel=1e-4)

    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(ll.InputError, match="not a readable checkpoint"):
        ll.optimize(random_grid(8), method="benders", checkpoint=path)


def test_cuts_are_recalled_only_for_the_same_day(full):
    def days_known(n):
        built = build_model(n)
        days = split(built.lp, built.times(n)).days
        return [bool(memory.recall(kept, day.block.fingerprint)) for day in days]

    kept = ll.Memory()
    ll.optimize(random_grid(8), method="benders", memory=kept)
    assert ll.optimize(random_grid(8), method="benders", memory=kept).rounds == 1
    changed = random_grid(8, gas_lead=2)
    ll.set_discounting(changed, 0.08, 2025)
    assert all(days_known(changed))
    ll.allow_unserved(changed, 2001)
    assert not any(days_known(changed))


def test_the_barriers_plan_is_tried_before_time_runs_out(monkeypatch):
    def cost_after_two_rounds():
        stop = stop_at(2, workers.OutOfTime)
        n = random_grid(8)
        return ll.optimize(n, method="benders", time_limit=1e5, progress=stop).total_cost_usd

    unhurried = cost_after_two_rounds()
    monkeypatch.setattr(benders, "_RESERVED_PASSES", 1e12)
    assert cost_after_two_rounds() < unhurried
