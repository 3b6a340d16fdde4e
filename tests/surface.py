"""List what a program can rely on. `python tests/surface.py` prints it for a release."""

import inspect

import typer.main

import pypsa_largeloads as ll
from pypsa_largeloads import cli, hooks, solver
from pypsa_largeloads.study.messages import all_keys


def arguments(name, function):
    """Each argument, with its place if it can be given by position, and its default."""
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        if argument.name.startswith("_") or argument.name == "self":
            continue
        where = place if argument.kind == argument.POSITIONAL_OR_KEYWORD else "keyword"
        plain = isinstance(argument.default, str | float | int | tuple | None)
        yield f"{name}({argument.name}: {where}" + (f" = {argument.default!r})" if plain else ")")


def own_members(kind):
    names = {*vars(kind), *getattr(kind, "__dataclass_fields__", ())}
    return sorted(name for name in names if not name.startswith(("_", "model_")))


def surface():
    for module in (ll, hooks, solver, cli):
        yield from (f"{module.__name__}.{name}" for name in module.__all__)
    for name in ll.__all__:
        item = getattr(ll, name)
        if inspect.isfunction(item):
            yield from arguments(name, item)
            continue
        for member in own_members(item):
            yield f"{name}.{member}"
            if callable(getattr(item, member, None)):
                yield from arguments(f"{name}.{member}", getattr(item, member))
    yield from (f"study key {key}" for key in all_keys(ll.Study))
    for name, command in typer.main.get_command(cli._app()).commands.items():
        yield from (f"largeloads {name} {flag}" for p in command.params for flag in p.opts)


if __name__ == "__main__":
    print("\n".join(surface()))
