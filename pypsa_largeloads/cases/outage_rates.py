"""How the built-in cases' plants fail.

The figures are the columns FOR, MTTR Hr and PMax MW of RTS_Data/SourceData/gen.csv in the
Reliability Test System of the Grid Modernization Laboratory Consortium (GridMod/RTS-GMLC), for its
units U355 (combined cycle), U350 (coal), U400 (nuclear) and U50 (hydro). It gives wind, solar and
storage a rate of zero.
"""

from typing import Any

from pypsa_largeloads.model.operation.forced_outages import RATE, REPAIR, UNIT
from pypsa_largeloads.study.changes import merge

_TERMS = {
    "gas": {RATE: 0.033, REPAIR: 33, UNIT: 355},
    "coal": {RATE: 0.08, REPAIR: 100, UNIT: 350},
    "nuclear": {RATE: 0.12, REPAIR: 150, UNIT: 400},
    "hydro": {RATE: 0.01, REPAIR: 20, UNIT: 50},
    "wind": {RATE: 0},
    "solar": {RATE: 0},
    "battery": {RATE: 0},
}


def with_outage_rates(values: dict[str, Any]) -> dict[str, Any]:
    """A case's study values with these rates."""
    return merge({"technologies": _TERMS}, values)
