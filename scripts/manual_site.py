"""MkDocs hooks: the home page, the notebook's page, the generated reference and the formulas."""

import html
import json
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from manual_reference import with_reference
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parent.parent
NOTEBOOK = "hedged-plan-and-queue.ipynb"


def on_files(files: Files, config: Any) -> Files:
    home = (ROOT / "README.md").read_text("utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=home))
    files.append(File.generated(config, "notebook.md", content=_notebook()))
    for name in ("LICENSE", "CITATION.cff"):
        files.append(File.generated(config, name, abs_src_path=str(ROOT / name)))
    return files


def _notebook() -> str:
    parts = []
    for cell in json.loads((ROOT / "docs" / NOTEBOOK).read_text("utf-8"))["cells"]:
        text = "".join(cell["source"])
        parts.append(f"```python\n{text}\n```" if cell["cell_type"] == "code" else text)
    return "\n\n".join([*parts, f"[Download this notebook]({NOTEBOOK}) to run it."])


def on_page_markdown(markdown: str, **_: Any) -> str:
    text = with_reference(markdown).replace("](../README.md", "](index.md")
    # The rest of the repository is not part of the site.
    text = re.sub(r"\[([^\]]+)\]\(\.\./[^)]*\)", r"\1", text)
    return re.sub(
        r"^```math\n(.*?)\n```",
        lambda found: f'<div class="formula">{_mathml(found[1], "block")}</div>',
        text,
        flags=re.DOTALL | re.MULTILINE,
    )


def on_page_content(content: str, **_: Any) -> str:
    # Docstrings write placeholders like this, and a browser would take them for tags.
    content = re.sub(r"<(name|sector)>", r"&lt;\1&gt;", content)
    return re.sub(
        r'<span class="arithmatex">\\\((.*?)\\\)</span>',
        lambda found: _mathml(html.unescape(found[1]), "inline"),
        content,
        flags=re.DOTALL,
    )


def _mathml(latex: str, display: str) -> str:
    """Browsers draw MathML themselves, so the formulas need no script and no network."""
    drawn = convert(latex, display=display)
    if "\\" in drawn:
        raise PluginError(f"The formula {latex} has a command that cannot be drawn.")
    return drawn
