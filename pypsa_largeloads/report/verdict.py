"""The outcome of a plan's tests in words, for the page and the terminal."""

from collections.abc import Sequence

from pypsa_largeloads.report import units
from pypsa_largeloads.report.blocks import Finding
from pypsa_largeloads.report.parts import ac, adequacy, outages, peak, promises, scenarios, shortage
from pypsa_largeloads.report.view import View

NOT_READY = "Not ready to sign"
# The parts whose findings are tests of the plan.
TESTS = (shortage, peak, outages, adequacy, ac, scenarios, promises)


def tests(view: View) -> list[Finding]:
    """The outcome of each test, or that the plan has not had it."""
    return [finding for part in TESTS for finding in part.findings(view)]


def failures(names: Sequence[str]) -> str:
    """`2 tests: real days and line outages`."""
    return f"{units.counted(len(names), 'test')}: {units.listed(map(units.spoken, names))}"
