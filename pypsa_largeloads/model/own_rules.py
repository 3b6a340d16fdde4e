"""What a user's own rules have added to a model, beside PyPSA and this package's hooks."""

from collections.abc import Iterator
from contextlib import contextmanager

import linopy

_VARIABLES = "variables_of_own_rules"
_CONSTRAINTS = "constraints_of_hooks"


@contextmanager
def recording(m: linopy.Model) -> Iterator[None]:
    """Note the variables that a user's rule adds within this block."""
    before = set(m.variables)
    yield
    m.parameters.attrs[_VARIABLES] = [*variables(m), *(v for v in m.variables if v not in before)]


def variables(m: linopy.Model) -> list[str]:
    """The names of the variables that users' rules have added."""
    return list(m.parameters.attrs.get(_VARIABLES, ()))


def mark_end_of_hooks(m: linopy.Model) -> None:
    """Note that every constraint from here on is a user's."""
    m.parameters.attrs[_CONSTRAINTS] = len(m.constraints)


def has_rows_after_hooks(m: linopy.Model) -> bool:
    """Whether a function has added constraints after `mark_end_of_hooks`."""
    return len(m.constraints) > m.parameters.attrs.get(_CONSTRAINTS, len(m.constraints))
