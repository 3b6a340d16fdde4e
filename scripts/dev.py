"""Set up `.venv` beside this checkout if need be, then run a command in it.

    python scripts/dev.py demo              plan the made-up grid, into results/
    python scripts/dev.py test [ARG...]     run the tests; arguments go to pytest
    python scripts/dev.py docs              build the manual, into site/
    python scripts/dev.py lowest [ARG...]   test the oldest libraries that pyproject.toml allows
    python scripts/dev.py newest [ARG...]   test the newest; if the whole suite passes, pin them
    python scripts/dev.py wheel [PYTHON]    build the wheel, and run the demo from it
    python scripts/dev.py imports           check the direction of imports
    python scripts/dev.py COMMAND [ARG...]  run largeloads, ruff, mypy or python

Libraries are installed at the tested versions in scripts/constraints.txt.
Only the standard library is used here, so this works on a machine with nothing but Python.
"""

import hashlib
import os
import re
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
ENVIRONMENT = Path(os.environ.get("LARGELOADS_VENV", ROOT / ".venv")).resolve()
PROGRAMS = "Scripts" if os.name == "nt" else "bin"
PYTHON = ENVIRONMENT / PROGRAMS / "python"
CONSTRAINTS = ROOT / "scripts" / "constraints.txt"
HEADING = "# The versions that the tests have passed with. `dev.py newest` writes this file."

COMMANDS = {
    "demo": ["-m", "pypsa_largeloads", "run", "demo"],
    "test": ["-m", "pytest", "--numprocesses", "auto", "--dist", "loadfile"],
    "docs": ["scripts/manual_site.py"],
    "largeloads": ["-m", "pypsa_largeloads"],
    "ruff": ["-m", "ruff"],
    "mypy": ["-m", "mypy"],
    "imports": ["-c", "from importlinter.cli import lint_imports_command as run; run()"],
    "python": [],
}
# Between them, these call every library that the package depends on.
TESTS_OF_LIBRARIES = [
    "tests/assembly/test_choose_days.py",
    "tests/cases/test_fetch.py",
    "tests/cli",
    "tests/inputs/test_attributes.py",
    "tests/inputs/test_siting.py",
    "tests/io/test_tables.py",
    "tests/io/test_time_series.py",
    "tests/model/test_pypsa_internals.py",
    "tests/model/test_reference.py",
    "tests/report/test_figures.py",
    "tests/solver/test_agreement.py",
    "tests/study",
]


def install() -> None:
    """Install the checkout, unless that is done and its requirements have not changed since."""
    stamp = ENVIRONMENT / "installed.txt"
    requirements = (ROOT / "pyproject.toml").read_bytes() + CONSTRAINTS.read_bytes()
    wanted = hashlib.sha256(bytes(ROOT) + requirements).hexdigest()
    if stamp.exists() and stamp.read_text() == wanted:
        return
    print(f"Installing into {ENVIRONMENT}. This takes a minute or two, once.", file=sys.stderr)
    venv.create(ENVIRONMENT, with_pip=True)
    command = [
        str(PYTHON),
        "-m",
        "pip",
        "install",
        "--quiet",
        "--no-compile",
        f"--constraint={CONSTRAINTS}",
        "--editable",
        f"{ROOT}[dev]",
    ]
    if subprocess.call(command):
        sys.exit("The installation failed: see pip's message above, and run this again.")
    stamp.write_text(wanted)


def lowest(arguments: list[str]) -> None:
    """Run the demo and some tests with each dependency at its lower bound, on Python 3.11."""
    import tomllib  # An older Python has none, and must reach the message in `main`.

    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    oldest = [re.sub(r">=([^,]+).*", r"==\1", text) for text in project["dependencies"]]
    with tempfile.TemporaryDirectory() as scratch:
        python = _environment(sys.executable, Path(scratch), f"{ROOT}[test]", *oldest)
        demo = [*COMMANDS["demo"], "--set", "days.count=1"]
        subprocess.run([python, *demo], cwd=scratch, check=True)
        tests = arguments or TESTS_OF_LIBRARIES
        subprocess.run([python, "-m", "pytest", *tests], cwd=ROOT, check=True)


def newest(arguments: list[str]) -> None:
    """Run the tests with the newest libraries that are allowed. If all of them pass, pin those."""
    with tempfile.TemporaryDirectory() as scratch:
        python = _environment(sys.executable, Path(scratch), "--editable", f"{ROOT}[dev]")
        subprocess.run([python, *COMMANDS["test"], *arguments], cwd=ROOT, check=True)
        if not arguments:
            listing = [python, "-m", "pip", "list", "--format=freeze", "--exclude-editable"]
            pins = subprocess.check_output([*listing, "--exclude=pip"], text=True)
            CONSTRAINTS.write_text(f"{HEADING}\n{pins}", "utf-8")


def wheel(arguments: list[str]) -> None:
    """Install the wheel, and run the demo outside the checkout."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        python = _environment(arguments[0] if arguments else sys.executable, folder)
        pip = [python, "-m", "pip", "--quiet"]
        subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", folder, ROOT], check=True)
        install = [*pip, "install", "--no-compile", f"--constraint={CONSTRAINTS}"]
        subprocess.run([*install, *folder.glob("*.whl")], check=True)
        demo = ["run", "demo", "--set", "years.last=2026"]
        subprocess.run([python.with_name("largeloads"), *demo], cwd=folder, check=True)
        for pattern in ("results/report.html", "venv/**/pypsa_largeloads/py.typed"):
            if not any(folder.glob(pattern)):
                sys.exit(f"The wheel's trial has no {pattern}.")


def _environment(base: str, folder: Path, *requirements: str) -> Path:
    """The Python of a new environment in `folder`."""
    subprocess.run([base, "-m", "venv", folder / "venv"], check=True)
    python = folder / "venv" / PROGRAMS / "python"
    if requirements:
        subprocess.run(
            [python, "-m", "pip", "install", "--quiet", "--no-compile", *requirements], check=True
        )
    return python


def main(arguments: list[str]) -> int:
    """Run the command that `arguments` name, and return its exit status."""
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("This needs Python 3.11 or later.")
    trials = {"lowest": lowest, "newest": newest, "wheel": wheel}
    if not arguments or arguments[0] not in COMMANDS | trials:
        sys.exit(__doc__)
    name, rest = arguments[0], arguments[1:]
    if name in trials:
        try:
            trials[name](rest)
        except subprocess.CalledProcessError as error:
            return error.returncode
        return 0
    install()
    folder = ROOT if name in ("test", "docs", "mypy", "imports") else None
    process = subprocess.Popen([str(PYTHON), *COMMANDS[name], *rest], cwd=folder)
    while True:
        try:
            return process.wait()
        except KeyboardInterrupt:
            # The command hears Ctrl-C too, and needs a moment to write its best plan.
            continue


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
