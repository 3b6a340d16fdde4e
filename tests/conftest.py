import gc
import os
from pathlib import Path

import pytest

# These start first, so that no worker is left alone with a long file at the end. The first two
# need different compiled code, which each then finds on disk.
LONGEST = (
    "planning/test_pairs",
    "assembly/test_differential",
    "test_docs",
    "planning/",
    "analysis/",
    "solver/",
    "cases/",
    "assembly/",
    "model/",
    "report/",
    "results/",
    "cli/",
)


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="run the long tests on real data too")
    parser.addoption("--fresh-models", action="store_true", help="have PyPSA build every model")


def pytest_configure(config):
    """By default xdist starts with the files that have the most tests, which are the quickest."""
    config.option.loadscopereorder = False


def pytest_collection_modifyitems(config, items):
    """Put the long files first, and leave out the long runs on real data unless asked for."""
    items.sort(key=lambda item: [not item.nodeid.startswith(f"tests/{at}") for at in LONGEST])
    if not config.getoption("--slow"):
        slow = [item for item in items if item.get_closest_marker("slow")]
        config.hook.pytest_deselected(items=slow)
        items[:] = [item for item in items if item not in slow]


def pytest_collection_finish(session):
    """Building a model makes many small objects, and each collection would walk every library."""
    gc.freeze()
    gc.set_threshold(50_000, 20, 20)


@pytest.fixture(scope="session", autouse=True)
def quick_models(request):
    """Spare PyPSA and xarray work whose result is known, unless `--fresh-models` is given."""
    with pytest.MonkeyPatch.context() as patch:
        if not request.config.getoption("--fresh-models"):
            # At the top of this file, it would make xdist's controller import PyPSA too.
            from shared_models import OptimizationAccessor, create_model_once

            patch.setattr(OptimizationAccessor, "create_model", create_model_once)
            # xarray tries to read each index of names as dates of a climate model's calendar.
            cast = "xarray.core.indexes._maybe_cast_to_cftimeindex"
            patch.setattr(cast, lambda index: index, raising=False)
        yield


@pytest.fixture(scope="session")
def public_data():
    """The folder of other people's data, which is not part of the project."""
    folder = os.environ.get("LARGELOADS_TEST_DATA")
    if not folder:
        pytest.skip("LARGELOADS_TEST_DATA does not name the folder of public data")
    if not Path(folder).is_dir():
        pytest.fail(f"LARGELOADS_TEST_DATA names {folder}, which is not a folder")
    return Path(folder).resolve()


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Keep the tests out of the user's cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LARGELOADS_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield
