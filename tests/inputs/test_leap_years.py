"""Every planning year has 8,760 hours, whatever the calendar says."""

import pandas as pd
import pytest
from model.tiny import island, network
from study_kit import annual_mwh, built, quiet, two_buses

pytestmark = quiet


@pytest.mark.parametrize("days", [{"count": 1}, {"source": "all"}])
def test_leap_data_keep_their_days_but_add_no_energy(days):
    n = two_buses(days=366, step_hours=24)
    n.set_snapshots(pd.date_range("2020-01-01", periods=366, freq="24h"))
    n.snapshot_weightings.loc[:, :] = 24.0
    m = built(n, years={"first": 2027, "last": 2028}, days=days)
    flat = m.get_switchable_as_dense("Load", "p_set")["west"]
    assert annual_mwh(m, flat).tolist() == pytest.approx([876_000] * 2)


def test_so_do_the_periods_of_a_multi_period_network():
    n = network((2027, 2028), weight=[8760, 8784])
    island(n, "a", 100, dear=1)
    m = built(n, years={"first": 2027, "last": 2028})
    assert m.snapshot_weightings["generators"].tolist() == pytest.approx([8760] * 2)
