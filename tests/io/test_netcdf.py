import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.io.networks.reader import open_network


def test_several_periods_read_as_pypsa_reads_them(tmp_path):
    """Of inputs, outputs and a user's own series, each with only some of the assets."""
    rng = np.random.default_rng(0)
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2019-01-01", periods=3, freq="h"))
    n.investment_periods = [2030, 2035]
    n.add("Bus", "a")
    n.add("Generator", ["wind", "gas", "sun"], bus="a")
    for attribute in ("p_max_pu", "p", "icing"):
        n.c.generators.dynamic[attribute] = pd.DataFrame(
            rng.random((6, 2)), n.snapshots, pd.Index(["sun", "wind"], name="name")
        )
    n.export_to_netcdf(tmp_path / "grid.nc")
    ours, theirs = open_network(tmp_path / "grid.nc"), pypsa.Network(tmp_path / "grid.nc")
    assert ours.generators_t.p.shape == (6, 3)
    assert ours.generators_t.keys() == theirs.generators_t.keys()
    for attribute, series in theirs.generators_t.items():
        pd.testing.assert_frame_equal(ours.generators_t[attribute], series)
    assert ours.equals(theirs)
