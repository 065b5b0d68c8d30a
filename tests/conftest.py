import math
import os

# Tests run one process per core, and small matrices gain nothing from threads. Set before NumPy loads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest

from synth import jit
from tests.support import reference_folder

# Compiling a kernel for each plant's dimensions would take longer than the tests' runs.
# test_montecarlo.py holds the two kinds of kernel to the same results.
jit._MANY_SAMPLES = math.inf


@pytest.fixture(scope="session")
def reference():
    """The folder of reference plants, logs and pitfalls."""
    return reference_folder()
