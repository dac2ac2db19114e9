import gc
import os

# Tests run in parallel on small matrices, where BLAS threads only get in each other's way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from support.commands import Commands

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Thousands of tests and their libraries would otherwise be searched for garbage over and over."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture
def commands(tmp_path):
    """Runs `kalmesh` in a temporary folder, and kills whatever is left at the end."""
    with Commands(tmp_path) as runner:
        yield runner
