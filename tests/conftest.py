import gc
import os
from pathlib import Path

import pytest


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="run the long tests on real data too")


def pytest_collection_modifyitems(config, items):
    """Leave out the long runs on real data, unless they are asked for."""
    if not config.getoption("--slow"):
        slow = [item for item in items if item.get_closest_marker("slow")]
        config.hook.pytest_deselected(items=slow)
        items[:] = [item for item in items if item not in slow]


def pytest_collection_finish(session):
    """Building a model makes many small objects, and each collection would walk every library."""
    gc.freeze()
    gc.set_threshold(50_000, 20, 20)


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
