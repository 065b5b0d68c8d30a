import os

# Tests run one process per core, and small matrices gain nothing from threads. Set before NumPy loads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest

from tests.support import reference_folder


@pytest.fixture(scope="session")
def reference():
    """The folder of reference plants, logs and pitfalls."""
    return reference_folder()
