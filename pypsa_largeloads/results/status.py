"""One word for how a run without a plan ended."""

from pypsa_largeloads.errors import InfeasibleError, InputError, NoPlanError


def status_of(error: BaseException) -> str:
    """`bad_input`, `infeasible`, `time_limit`, `interrupted` or `failed`."""
    if isinstance(error, NoPlanError):
        return error.status
    if isinstance(error, InfeasibleError):
        return "infeasible"
    return "bad_input" if isinstance(error, InputError) else "failed"
