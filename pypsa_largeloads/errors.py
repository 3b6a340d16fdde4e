"""The errors and the warning that the package raises on purpose."""


class LargeLoadsError(Exception):
    """A failure whose message is written for the user and needs no traceback."""


class InputError(LargeLoadsError, ValueError):
    """Bad input. Each problem names the file, the row or key, and the cure."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return self.problems[0]
        return "\n- ".join([f"{len(self.problems)} problems:", *self.problems])


class InfeasibleError(LargeLoadsError):
    """No plan can meet the study's requirements."""


class NoPlanError(LargeLoadsError):
    """The solve ended before it had any feasible plan.

    `status` is `time_limit`, `interrupted` or `failed`.
    """

    def __init__(self, message: str, status: str = "failed") -> None:
        super().__init__(message)
        self.status = status


class LargeLoadsWarning(UserWarning):
    """Something about the input or the plan that the planner should know."""
