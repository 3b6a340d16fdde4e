"""Write a report: one HTML file that needs no network, and has no script."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from functools import cache, partial
from importlib import metadata, resources
from pathlib import Path

import jinja2
from markupsafe import Markup
from matplotlib.figure import Figure

from pypsa_largeloads.errors import InputError, LargeLoadsError, LargeLoadsWarning
from pypsa_largeloads.io import writing
from pypsa_largeloads.report import canvas, privacy, units
from pypsa_largeloads.report.blocks import Page, Picture
from pypsa_largeloads.report.comparison import Comparison
from pypsa_largeloads.report.comparison_page import comparison_page
from pypsa_largeloads.report.figures import draw
from pypsa_largeloads.report.plan_page import plan_page
from pypsa_largeloads.report.subject import Results, manifest_of, open_subject
from pypsa_largeloads.report.view import View
from pypsa_largeloads.results import folder
from pypsa_largeloads.results.folder import REPORT

# Lists the figures that were saved in a folder, which tells them from a user's own pictures.
_FIGURES = ".largeloads-figures.json"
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
    if path is None and not isinstance(results, str | Path):
        raise InputError("Give the report's path, as in write_report(plan, 'report.html').")
    target = Path(path or Path(results, REPORT)).expanduser()  # type: ignore[arg-type]
    with ExitStack() as stack:
        if target.name == REPORT and target.parent.is_dir():
            # No run may replace the plan between its reading and the arrival of its report.
            stack.enter_context(folder.hold(target.parent))
        subject = open_subject(results)
        manifest = manifest_of(target.parent) if target.name == REPORT else None
        if manifest is None:
            _check_target(target)
            _replace(target, _render(subject).encode())
        else:
            # Listed with the results, it leaves when they are replaced.
            folder.check_free(target.parent, [REPORT], manifest)
            contents = folder.Contents({}, {REPORT: writing.text_writer(_render(subject))})
            folder.amend(target.parent, {"": contents}, manifest)
    return target


def save_figures(results: Results, directory: Path, suffix: str) -> list[Path]:
    """Save each figure of the report as a file of its own, replacing only figures saved before."""
    subject = open_subject(results)

    def save(name: str, year: int | None, path: Path) -> None:
        draw(subject, name, year=year).savefig(path)

    writers = {
        f"{name}{'' if year is None else f'-{year}'}.{suffix}": partial(save, name, year)
        for name, year in _figures_on(_page(subject))
    }
    with folder.hold(directory):
        write = folder.amend if (directory / _FIGURES).exists() else folder.replace
        write(directory, {"": folder.Contents({}, writers)}, _FIGURES)
    return [directory / name for name in writers]


def _page(subject: View | Comparison) -> Page:
    return plan_page(subject) if isinstance(subject, View) else comparison_page(subject)


def _figures_on(page: Page) -> Iterator[tuple[str, int | None]]:
    for section in page.sections:
        for block in section.blocks:
            if isinstance(block, Picture):
                yield from ((block.name, year) for year in block.shown)


def _render(subject: View | Comparison) -> str:
    page = _page(subject)
    return html_of(page, _svgs(subject, page))


def html_of(page: Page, svgs: Mapping[tuple[str, int | None], Markup]) -> str:
    """A page with its figures, which are given by name and year."""
    return _template().render(page=page, svgs=svgs)


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: value if isinstance(value, Markup) else units.printable(value),
    )
    template = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    known = {
        "unbroken": units.unbroken,
        "kind": lambda block: type(block).__name__,
        "version": metadata.version("pypsa-largeloads"),
    }
    return environment.from_string(template, known)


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
        return Markup('<p class="notice">{}</p>').format(
            units.printable(privacy.without_folders(text))
        )


def _check_target(target: Path) -> None:
    if target.suffix.lower() not in (".html", ".htm") or target.is_dir():
        raise InputError(f"{target}: name a file that ends in .html for the report.")
    if files := [path for path in target.parents if path.is_file()]:
        raise InputError(f"{target}: {files[0]} is not a folder. Choose another place.")
    if target.exists() and not folder.is_report(target):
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
