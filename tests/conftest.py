import gc
import os
import warnings
from pathlib import Path

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
os.environ.setdefault("MPLBACKEND", "Agg")
# Imports and numba's compiler make millions of objects, and little garbage. At Python's default
# threshold, the collector takes a tenth of their time.
gc.set_threshold(50_000)


def pytest_collection_finish():
    """Keep the collector from visiting the imported modules again."""
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def one_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def obspy():
    """An independent reader of SEG-Y, which has no wheel for Intel Macs or for Linux on Arm."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pytest.importorskip("obspy")


@pytest.fixture(scope="session")
def shared():
    """The folder of public test data, which is not part of the project."""
    folder = Path(os.environ.get("UNECHO_TEST_DATA", Path(__file__).parents[2] / "shared"))
    if not (folder / "data").is_dir():
        reason = f"no public test data in {folder}; set UNECHO_TEST_DATA"
        (pytest.fail if os.environ.get("UNECHO_REQUIRE_TEST_DATA") else pytest.skip)(reason)
    return folder
