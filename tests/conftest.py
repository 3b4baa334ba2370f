import os
from pathlib import Path

import mne
import numpy as np
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")
mne.set_log_level("ERROR")
if "PYTEST_XDIST_WORKER" in os.environ:
    threadpool_limits(1)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings, which is not part of the project."""
    folder = Path(os.environ.get("UNBRAID_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not (folder / "recordings").is_dir():
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop(f"No real recordings in {folder}; set UNBRAID_TEST_DATA.")
    return folder
