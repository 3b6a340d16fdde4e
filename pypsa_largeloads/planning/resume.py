"""Keep what the checks have asked for beside the solver's checkpoint, so that a loop resumes."""

import json
from collections.abc import Sequence
from pathlib import Path

from pypsa_largeloads import notices
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.planning.checks.check import Check
from pypsa_largeloads.results.checkpoint import checks_file


class LoopCheckpoint:
    """The state of the checks before the latest solve. The solver's own file is of that solve."""

    def __init__(self, solver_file: Path, problem: str, checks: Sequence[Check]) -> None:
        """`problem` is a fingerprint of the problem before any check has changed it."""
        self._solver_file = solver_file
        self._path = checks_file(solver_file)
        self._problem = problem
        self._checks = checks
        self._text: str | None = None

    def restore(self) -> bool | None:
        """Restore the checks, and return whether that solve was a draft. None if there is none."""
        if not self._path.exists():
            return None
        try:
            self._text = self._path.read_text(encoding="utf-8")
            saved = json.loads(self._text)
            if is_same := saved["problem"] == self._problem:
                for check, state in zip(self._checks, saved["checks"], strict=True):
                    check.restore(state)
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(
                f"{self._path} is not a readable checkpoint. Delete it to start over."
            ) from None
        if not is_same:
            raise InputError(
                f"The checkpoint {self._path} is for another model: the study, its data or this "
                "package changed since. Undo the change, or delete the checkpoint to start over."
            )
        return bool(saved["is_draft"])

    def save(self, *, is_draft: bool) -> None:
        """Call it before each solve. If the problem has changed, the solver's file is dropped."""
        states = [check.state() for check in self._checks]
        text = json.dumps({"problem": self._problem, "is_draft": is_draft, "checks": states})
        before, self._text = self._text, text
        if before in (None, text):
            return
        begun = self._path.with_name(self._path.name + ".partial")
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            begun.write_text(text, encoding="utf-8")
            self._solver_file.unlink(missing_ok=True)
            begun.replace(self._path)
        except OSError as error:
            # A full disk must not cost the solve itself.
            notices.announce([f"The checkpoint {self._path} cannot be written: {error.strerror}."])
