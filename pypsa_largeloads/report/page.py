"""Write a report: one HTML file that needs no network, and has no script."""

import warnings
from collections.abc import Iterator
from importlib import metadata, resources
from pathlib import Path

import jinja2
from markupsafe import Markup
from matplotlib.figure import Figure

from pypsa_largeloads.errors import InputError, LargeLoadsError, LargeLoadsWarning
from pypsa_largeloads.report import canvas, units
from pypsa_largeloads.report.blocks import Page, Picture
from pypsa_largeloads.report.comparison import Comparison
from pypsa_largeloads.report.comparison_page import comparison_page
from pypsa_largeloads.report.figures import draw
from pypsa_largeloads.report.plan_page import plan_page
from pypsa_largeloads.report.subject import Results, index_of, open_subject
from pypsa_largeloads.report.view import View
from pypsa_largeloads.results import folder

REPORT = "report.html"
# The template starts with this, which tells a report from a user's own page.
_MARK = b'<meta name="generator" content="pypsa-largeloads'
# These figures have the same axes in every year, so their years share one layout.
_ONE_SCALE = ("map", "dispatch")


def write_report(results: Results, path: str | Path | None = None) -> Path:
    """Write the report on a plan, or a comparison of several, and return the file's path.

    Parameters
    ----------
    results : Plan, str, pathlib.Path, list or dict
        A plan or its folder; or, to compare, a sweep's folder or a list or mapping of plans and
        folders.
    path : str or pathlib.Path, optional
        The file. For one folder it is by default report.html in it. An earlier report is replaced;
        any other file is not.

    Returns
    -------
    pathlib.Path
        The file that was written.

    Examples
    --------
    >>> ll.write_report("results")
    """
    subject = open_subject(results)
    if path is None and not isinstance(results, str | Path):
        raise InputError("Give the report's path, as in write_report(plan, 'report.html').")
    target = Path(path or Path(results, REPORT)).expanduser()  # type: ignore[arg-type]
    index = index_of(target.parent) if target.name == REPORT else None
    if index is None:
        _check_target(target)
    html = _render(subject).encode()
    if index is None:
        _replace(target, html)
    else:
        # Listed with the results, it leaves when they are replaced.
        content = folder.read_index(target.parent, index)
        files = {REPORT: _writer(html)}
        folder.publish(target.parent, content, files, keep=content["files"], index=index)
    return target


def save_figures(results: Results, directory: Path, suffix: str) -> list[Path]:
    """Save each figure of the report as a file of its own."""
    subject = open_subject(results)
    saved = []
    directory.mkdir(parents=True, exist_ok=True)
    for name, year in _figures_on(_page(subject)):
        saved.append(directory / f"{name}{'' if year is None else f'-{year}'}.{suffix}")
        draw(subject, name, year=year).savefig(saved[-1])
    return saved


def _writer(html: bytes) -> folder.Writer:
    return lambda path: path.write_bytes(html)


def _page(subject: View | Comparison) -> Page:
    return plan_page(subject) if isinstance(subject, View) else comparison_page(subject)


def _figures_on(page: Page) -> Iterator[tuple[str, int | None]]:
    for section in page.sections:
        for block in section.blocks:
            if isinstance(block, Picture):
                yield from ((block.name, year) for year in block.shown)


def _render(subject: View | Comparison) -> str:
    page = _page(subject)
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: value if isinstance(value, Markup) else units.printable(value),
    )
    template = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(
        page=page,
        svgs=_svgs(subject, page),
        unbroken=units.unbroken,
        kind=lambda block: type(block).__name__,
        version=metadata.version("pypsa-largeloads"),
    )


def _svgs(subject: View | Comparison, page: Page) -> dict[tuple[str, int | None], Markup]:
    layouts: dict[str, Figure] = {}
    # The last year comes first, since it has the longest legend.
    return {key: _svg(subject, *key, layouts) for key in reversed(list(_figures_on(page)))}


def _svg(
    subject: View | Comparison, name: str, year: int | None, layouts: dict[str, Figure]
) -> Markup:
    try:
        figure = draw(subject, name, year=year)
        if sentence := getattr(figure, "instead", ""):
            return Markup("<p>{}</p>").format(units.printable(sentence))
        svg = canvas.inline_svg(figure, f"{name} {year}", layouts.get(name))
        if name in _ONE_SCALE:
            layouts.setdefault(name, figure)
        return Markup(svg)
    except LargeLoadsError:
        raise
    except Exception as error:
        # The rest of the page is still worth having.
        text = f"The figure {name!r} could not be drawn ({type(error).__name__}: {error})."
        warnings.warn(text, LargeLoadsWarning, stacklevel=2)
        return Markup('<p class="notice">{}</p>').format(units.printable(text))


def _check_target(target: Path) -> None:
    if target.suffix.lower() not in (".html", ".htm") or target.is_dir():
        raise InputError(f"{target}: name a file that ends in .html for the report.")
    folder.check_writable(target.parent, [])
    if target.exists():
        with target.open("rb") as file:
            if _MARK not in file.read(500):
                raise InputError(
                    f"{target}: exists and is not a report. Move it away, or choose another name."
                )


def _replace(target: Path, html: bytes) -> None:
    draft = target.with_name(f".{target.name}.part")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_bytes(html)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{target}: cannot be written ({error.strerror}).") from None
