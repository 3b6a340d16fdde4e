"""Whether a plan holds. The page and the terminal both ask here."""

from collections.abc import Iterable

from pypsa_largeloads.report.blocks import Finding
from pypsa_largeloads.report.parts import adequacy, outages, peak, shortage
from pypsa_largeloads.report.view import View

# The parts whose findings are tests of the plan.
TESTS = (shortage, peak, outages, adequacy)


def tests(view: View) -> list[Finding]:
    """The outcome of each test, or that the plan has not had it."""
    return [finding for part in TESTS for finding in part.findings(view)]


def failures(findings: Iterable[Finding]) -> list[Finding]:
    """The tests that the plan fails."""
    return [finding for finding in findings if finding.tone == "fails"]
