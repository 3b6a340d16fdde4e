"""Build the manual with Zensical, with its home page, notebook, generated reference and formulas.

python scripts/manual_site.py [--site-dir DIR]
"""

import argparse
import html
import json
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from latex2mathml.converter import convert
from manual_reference import with_reference

ROOT = Path(__file__).resolve().parent.parent
NOTEBOOK = "hedged-plan-and-queue.ipynb"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--site-dir", type=Path, default=ROOT / "site")
    site = parser.parse_args().site_dir
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        _stage(folder)
        if status := subprocess.call([sys.executable, "-m", "zensical", "build", "-s"], cwd=folder):
            return status
        for page in (folder / "site").glob("*.html"):
            page.write_text(_finished(page.read_text("utf-8")), "utf-8")
        shutil.copytree(folder / "site", site, dirs_exist_ok=True)
    return 0


def _stage(folder: Path) -> None:
    """The pages as the site has them, beside its settings."""
    docs = Path(shutil.copytree(ROOT / "docs", folder / "docs"))
    shutil.copy(ROOT / "mkdocs.yml", folder)
    for name in ("LICENSE", "CITATION.cff"):
        shutil.copy(ROOT / name, docs)
    home = (ROOT / "README.md").read_text("utf-8").replace("](docs/", "](")
    (docs / "index.md").write_text(home, "utf-8")
    (docs / "notebook.md").write_text(_notebook(), "utf-8")
    for page in docs.glob("*.md"):
        page.write_text(_markdown(page.read_text("utf-8")), "utf-8")


def _notebook() -> str:
    parts = []
    for cell in json.loads((ROOT / "docs" / NOTEBOOK).read_text("utf-8"))["cells"]:
        text = "".join(cell["source"])
        parts.append(f"```python\n{text}\n```" if cell["cell_type"] == "code" else text)
    return "\n\n".join([*parts, f"[Download this notebook]({NOTEBOOK}) to run it."])


def _markdown(page: str) -> str:
    text = with_reference(page).replace("](../README.md", "](index.md")
    # The rest of the repository is not part of the site.
    text = re.sub(r"\[([^\]]+)\]\(\.\./[^)]*\)", r"\1", text)
    return re.sub(
        r"^```math\n(.*?)\n```",
        lambda found: f'<div class="formula">{_mathml(found[1], "block")}</div>',
        text,
        flags=re.DOTALL | re.MULTILINE,
    )


def _finished(page: str) -> str:
    # Docstrings write placeholders like this, and a browser would take them for tags.
    page = re.sub(r"<(name|sector)>", r"&lt;\1&gt;", page)
    return re.sub(
        r'<span class="arithmatex">\\\((.*?)\\\)</span>',
        lambda found: _mathml(html.unescape(found[1]), "inline"),
        page,
        flags=re.DOTALL,
    )


def _mathml(latex: str, display: str) -> str:
    """Browsers draw MathML themselves, so the formulas need no script and no network."""
    drawn = convert(latex, display=display)
    if "\\" in drawn:
        sys.exit(f"The formula {latex} has a command that cannot be drawn.")
    return drawn


if __name__ == "__main__":
    sys.exit(main())
