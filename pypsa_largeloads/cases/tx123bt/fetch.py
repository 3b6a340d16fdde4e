"""Download the Texas data from a pinned commit of the authors' repository."""

from importlib.resources import files
from pathlib import Path
from urllib.parse import quote

import pooch
import requests
from rich.console import Console
from rich.progress import Progress

from pypsa_largeloads.cases.cache import cache_folder
from pypsa_largeloads.errors import InputError

REPOSITORY = "PSE-Lab/Grid-Capacity-Expansion-under-Data-Center-and-Electrified-Manufacturing-Loads"
COMMIT = "058642f42606f72e3b2b81eeac4430f2d966e4ba"
BASE_URL = f"https://raw.githubusercontent.com/{REPOSITORY}/{COMMIT}/"
RETRIES = 2


def default_folder() -> Path:
    """Where `fetch` puts the data unless it is told otherwise."""
    return cache_folder() / f"tx123bt-{COMMIT[:7]}"


def registry() -> dict[str, str]:
    """The SHA-256 of each file that the case needs, by its path in the repository."""
    lines = (files(__package__) / "checksums.txt").read_text(encoding="utf-8").splitlines()
    return {name: checksum for checksum, name in (line.split("  ", 1) for line in lines)}


def fetch(folder: Path | None = None, *, base_url: str = BASE_URL, progress: bool = True) -> Path:
    """Download the files that `folder` lacks, and return the folder that holds `Project`.

    A file gets its name only once its checksum is right, so a second call resumes the first.
    """
    root = default_folder() if folder is None else Path(folder).expanduser()
    if root.name == "Project":
        root = root.parent
    checksums = registry()
    base = base_url.rstrip("/") + "/"
    store = pooch.create(
        root,
        base,
        registry=checksums,
        urls={name: base + quote(name) for name in checksums},
        retry_if_failed=RETRIES,
    )
    logger = pooch.get_logger()
    was_disabled, logger.disabled = logger.disabled, True  # It would log a line for each file.
    try:
        needed = _needed(root, checksums)
        with Progress(console=Console(stderr=True, quiet=not (progress and needed))) as bar:
            for name in bar.track(needed, description=f"Downloading {len(needed)} files"):
                _download(store, name)
    except OSError as error:
        raise InputError(
            f"{root}: cannot be written to ({error.strerror or error}). Choose another folder "
            "with --data."
        ) from None
    finally:
        logger.disabled = was_disabled
    return root


def _needed(root: Path, checksums: dict[str, str]) -> list[str]:
    """The files to download. Only in the cache is a file that differs ours to replace."""
    missing = [name for name in checksums if not (root / name).exists()]
    changed = [
        name
        for name, checksum in checksums.items()
        if (root / name).exists() and pooch.file_hash(str(root / name)) != checksum
    ]
    if changed and root.resolve() != default_folder().resolve():
        raise InputError(
            f"{root / changed[0]}: differs from the published file, as {len(changed)} in all do, "
            "and is not overwritten. Move it away, or fetch into an empty folder."
        )
    return missing + changed


def _download(store: pooch.Pooch, name: str) -> None:
    url = store.get_url(name)
    by_hand = f"copy github.com/{REPOSITORY} at commit {COMMIT[:7]} and name its folder with --data"
    try:
        store.fetch(name, downloader=pooch.HTTPDownloader(chunk_size=2**16, timeout=30))
    except requests.HTTPError as error:
        status = getattr(error.response, "status_code", "with an error")
        raise InputError(
            f"{url}: the server answered {status}. Try again later, or {by_hand}."
        ) from None
    except requests.RequestException as error:
        raise InputError(
            f"{url}: the download failed ({type(error).__name__}). Check the connection and any "
            f"proxy, and fetch again to resume. Or {by_hand}."
        ) from None
    except ValueError:
        raise InputError(
            f"{url}: the download has the wrong checksum and was discarded. A proxy or a sign-in "
            f"page may have answered instead. Try again, or {by_hand}."
        ) from None
