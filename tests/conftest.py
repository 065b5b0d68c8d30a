import math
import os
from pathlib import Path

# Tests run one process per core, and small matrices gain nothing from threads. Set before NumPy loads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Less optimisation compiles the kernels a third sooner. They are kept apart from those of real use.
os.environ.setdefault("NUMBA_OPT", "1")
os.environ.setdefault("NUMBA_CACHE_DIR", str(Path(__file__).parents[1] / ".kernel_cache"))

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
