"""The outcome of a plan's tests in words, for the page and the terminal."""

from collections.abc import Sequence
from dataclasses import replace

from pypsa_largeloads.report import units
from pypsa_largeloads.report.blocks import Finding
from pypsa_largeloads.report.parts import ac, adequacy, outages, peak, promises, scenarios, shortage
from pypsa_largeloads.report.view import View

NOT_READY = "Not ready to sign"
HOLDS = "Does it hold?"
_EXTENTS = {"holds": "Passed", "partly": "Passed with a proviso", "untested": "Not tested"}
# The parts whose findings are tests of the plan.
TESTS = (shortage, peak, outages, adequacy, ac, scenarios, promises)


def tests(view: View) -> list[Finding]:
    """For the terminal: the outcome of each test, or that the plan has not had it, with hints."""
    return [replace(test, text=f"{test.text} {test.hint}".strip()) for test in outcomes(view)]


def outcomes(view: View) -> list[Finding]:
    """The outcome of each test, or that the plan has not had it."""
    return [finding for part in TESTS for finding in part.findings(view)]


def in_short(found: Sequence[Finding]) -> Finding:
    """How far a plan that fails no test has been tested."""
    topics = {
        tone: units.listed(_in_a_sentence(test.topic) for test in found if test.tone == tone)
        for tone in _EXTENTS
    }
    if not topics["partly"] and not topics["untested"]:
        return Finding(HOLDS, "Yes. It passes every test.", tone="holds")
    text = " ".join(f"{_EXTENTS[tone]}: {names}." for tone, names in topics.items() if names)
    if not topics["holds"] and not topics["partly"]:
        return Finding(HOLDS, "That is not known.", text, "untested")
    return Finding(HOLDS, "Yes, as far as it was tested.", text, "partly")


def _in_a_sentence(topic: str) -> str:
    return topic if topic[:2].isupper() else topic.lower()


def failures(names: Sequence[str]) -> str:
    """`2 tests: real days and line outages`."""
    spoken = (units.spoken(name.replace("ac_power", "AC power")) for name in names)
    return f"{units.counted(len(names), 'test')}: {units.listed(spoken)}"
