"""Set up `.venv` beside this checkout if need be, then run a command in it.

    python scripts/dev.py demo              plan the made-up grid, into results/
    python scripts/dev.py test [ARG...]     run the tests; arguments go to pytest
    python scripts/dev.py imports           check the direction of imports
    python scripts/dev.py COMMAND [ARG...]  run largeloads, ruff, mypy or python

Only the standard library is used here, so this works on a machine with nothing but Python.
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
ENVIRONMENT = Path(os.environ.get("LARGELOADS_VENV", ROOT / ".venv")).resolve()
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")

COMMANDS = {
    "demo": ["-m", "pypsa_largeloads", "run", "demo"],
    "test": ["-m", "pytest", "--numprocesses", "auto", "--dist", "loadfile"],
    "largeloads": ["-m", "pypsa_largeloads"],
    "ruff": ["-m", "ruff"],
    "mypy": ["-m", "mypy"],
    "imports": ["-c", "from importlinter.cli import lint_imports_command as run; run()"],
    "python": [],
}


def install() -> None:
    """Install the checkout, unless that is done and its requirements have not changed since."""
    stamp = ENVIRONMENT / "installed.txt"
    wanted = hashlib.sha256(bytes(ROOT) + (ROOT / "pyproject.toml").read_bytes()).hexdigest()
    if stamp.exists() and stamp.read_text() == wanted:
        return
    print(f"Installing into {ENVIRONMENT}. This takes a minute or two, once.", file=sys.stderr)
    venv.create(ENVIRONMENT, with_pip=True)
    command = [str(PYTHON), "-m", "pip", "install", "--quiet", "--editable", f"{ROOT}[dev]"]
    if subprocess.call(command):
        sys.exit("The installation failed: see pip's message above, and run this again.")
    stamp.write_text(wanted)


def main(arguments: list[str]) -> int:
    """Run the command that `arguments` name, and return its exit status."""
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("This needs Python 3.11 or later.")
    if not arguments or arguments[0] not in COMMANDS:
        sys.exit(__doc__)
    install()
    name, rest = arguments[0], arguments[1:]
    folder = ROOT if name in ("test", "mypy", "imports") else None
    process = subprocess.Popen([str(PYTHON), *COMMANDS[name], *rest], cwd=folder)
    while True:
        try:
            return process.wait()
        except KeyboardInterrupt:
            # The command hears Ctrl-C too, and needs a moment to write its best plan.
            continue


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
