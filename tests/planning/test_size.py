"""A study that cannot fit into memory is refused before its model is built."""

from types import SimpleNamespace

import psutil
import pytest
from study_kit import inputs_of, study, two_buses

import pypsa_largeloads as ll
from pypsa_largeloads.planning import size
from pypsa_largeloads.planning.dry_run import check_model
from pypsa_largeloads.planning.prepared import Prepared


def test_a_grid_of_200_000_branches_is_refused_with_its_memory():
    n = two_buses(days=1)
    n.add("Line", [f"c{k}" for k in range(199_999)], bus0="west", bus1="east", x=1.0, s_nom=1.0)
    with pytest.raises(ll.InputError, match=r"200,000 branches .* 1,2..\.. GB .* Reduce the grid"):
        ll.solve(study(), network=n)


def test_too_many_snapshots_are_refused_with_the_cure(monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=5e7))
    inputs = inputs_of(two_buses(), days={"source": "all", "count": None})
    with pytest.raises(ll.InputError, match="26,280 snapshots .* days.storage to long"):
        check_model(Prepared(inputs))


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/", {"memory.max": "50000000", "memory.low": "1000"}, 5e7),
        ("0::/", {"memory.max": "max"}, 8e9),
        ("0::/job/step", {"job/memory.max": "60000000", "job/step/memory.max": "max"}, 6e7),
        ("5:cpu:/\n4:memory:/docker/abc", {"memory/memory.limit_in_bytes": "70000000"}, 7e7),
        ("4:memory:/", {"memory/memory.limit_in_bytes": "9223372036854771712"}, 8e9),
    ],
)
def test_the_hard_limit_of_a_container_counts(membership, files, expected, tmp_path, monkeypatch):
    for name, text in {"membership": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(size, "_OWN_GROUPS", tmp_path / "membership")
    monkeypatch.setattr(size, "_GROUPS", tmp_path)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=8e9))
    assert size.memory_bytes() == expected
