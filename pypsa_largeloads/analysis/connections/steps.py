"""The steps of a run that takes many solves: their names, and a checkpoint of those that ended."""

import hashlib
import json
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from pypsa_largeloads import notices
from pypsa_largeloads.errors import InputError, NoPlanError
from pypsa_largeloads.notices import Callback
from pypsa_largeloads.results.checkpoint import checks_file
from pypsa_largeloads.solver.outcome import STOPPED, stop_status


@dataclass
class Steps:
    """The checkpoint is a zip archive of each step's answer, and of the solver's own checkpoints.

    A step's files are named by a hash of its model, so no other model ever finds them.
    """

    callback: Callback
    checkpoint: Path | None
    folder: Path
    current: str = "starting"

    def begin(self, text: str) -> None:
        """Name the step that starts now."""
        self.current = text[0].lower() + text[1:]
        self.callback(text)

    def solver_checkpoint(self, fingerprint: Callable[[], str]) -> Path | None:
        """Where the solver may keep its progress on a model, if the run has a checkpoint."""
        if self.checkpoint is None:
            return None
        return self.folder / f"{hashlib.sha256(fingerprint().encode()).hexdigest()}.npz"

    def answer(self, fingerprint: Callable[[], str], solve: Callable[[Path | None], Any]) -> Any:
        """What `solve` returns, which must fit JSON, or what it returned in an earlier run."""
        progress = self.solver_checkpoint(fingerprint)
        if progress is None:
            return solve(None)
        kept = progress.with_suffix(".json")
        if kept.exists():
            return json.loads(kept.read_text(encoding="utf-8"))
        answer = solve(progress)
        begun = kept.with_suffix(".partial")
        begun.write_text(json.dumps(answer), encoding="utf-8")
        begun.replace(kept)
        progress.unlink(missing_ok=True)
        checks_file(progress).unlink(missing_ok=True)
        self.save()
        return answer

    def save(self) -> bool:
        """Write the checkpoint, whole or not at all, and return whether it was written."""
        files = [path for path in self.folder.iterdir() if path.suffix in (".json", ".npz")]
        if self.checkpoint is None or not files:
            return False
        begun = self.checkpoint.with_name(self.checkpoint.name + ".partial")
        try:
            self.checkpoint.parent.mkdir(parents=True, exist_ok=True)
            with zipfile.ZipFile(begun, "w") as archive:
                for path in files:
                    archive.write(path, path.name)
            begun.replace(self.checkpoint)
        except OSError as error:
            text = f"The checkpoint {self.checkpoint} cannot be written: {error.strerror}."
            notices.announce([text])
            return False
        return True


@contextmanager
def steps_of_run(callback: Callback, checkpoint: Path | None) -> Iterator[Steps]:
    """Start from the checkpoint. On Ctrl-C or a time limit, write it and raise `NoPlanError`."""
    with TemporaryDirectory() as folder:
        if checkpoint is not None and checkpoint.exists():
            try:
                with zipfile.ZipFile(checkpoint) as archive:
                    archive.extractall(folder)
            except (OSError, zipfile.BadZipFile):
                raise InputError(
                    f"{checkpoint} is not a readable checkpoint. Delete it to start over."
                ) from None
        steps = Steps(callback, checkpoint, Path(folder))
        try:
            yield steps
        except (KeyboardInterrupt, NoPlanError) as stop:
            if not (status := stop_status(stop)):
                raise
            text = f"The run {STOPPED[status]} while {steps.current}, so it has no results."
            if steps.save():
                text += f" Its progress is kept in {checkpoint}. Repeat the run to carry on."
            raise NoPlanError(text, status) from None
