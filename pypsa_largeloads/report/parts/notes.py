"""What only the planner needs: warnings and hints, which name files, study keys and commands."""

from collections.abc import Iterator, Sequence

from pypsa_largeloads.report import units
from pypsa_largeloads.report.answer import cautions
from pypsa_largeloads.report.blocks import Block, Finding, Notice, Section, Table
from pypsa_largeloads.report.view import View

_TITLE = "Notes for the planner"


def findings(view: View) -> Iterator[Finding]:
    """That there are warnings, without their words."""
    if count := len(view.plan.warnings):
        lead = f"The run gave {units.counted(count, 'warning')}."
        yield Finding("Warnings", lead, "See the notes for the planner.", "partly", _TITLE)


def sections(view: View, found: Sequence[Finding]) -> Iterator[Section]:
    """The warnings, and the hints of these findings."""
    notes: list[Block] = []
    if count := len(view.plan.warnings):
        notes.append(Notice(units.counted(count, "warning"), cautions(view.plan)))
    if hints := [[finding.topic, finding.hint] for finding in found if finding.hint]:
        notes.append(Table("Next steps", [], hints, [False, False]))
    if notes:
        yield Section(_TITLE, notes)
