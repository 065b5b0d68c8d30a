"""Compiled kernels are reused until anything that went into them changes."""

import os
import subprocess
import sys

import pytest

from tests.support import ROOT

FILES = {
    "__init__.py": "",
    "constants.py": "OFFSET = 0",
    "inner.py": "from synth.jit import kernel\n@kernel\ndef scale(x):\n    return 2 * x",
    "records.py": "from collections import namedtuple\nPair = namedtuple('Pair', 'low high')",
    "reader.py": "from synth.jit import kernel\n@kernel\ndef high(pairs):\n    return pairs[0].high",
    "outer.py": "from synth.jit import kernel\nfrom plant import inner\nfrom plant.constants import OFFSET\n"
    "@kernel\ndef step(x):\n    return inner.scale(x) + OFFSET",
}


@pytest.fixture
def package(tmp_path):
    (tmp_path / "plant").mkdir()
    for name, text in FILES.items():
        (tmp_path / "plant" / name).write_text(text)
    return tmp_path / "plant"


def printed_by(code, folder):
    environment = os.environ | {"PYTHONPATH": str(ROOT), "NUMBA_CACHE_DIR": str(folder / "cache")}
    printed = subprocess.check_output([sys.executable, "-B", "-c", code], cwd=folder, env=environment)
    return tuple(map(int, printed.split()))


def test_the_cache_follows_the_fields_and_the_home_of_an_argument(package, tmp_path):
    code = "from plant import reader, {0}; print(reader.high(({0}.Pair(low=1, high=2),)))"
    assert printed_by(code.format("records"), tmp_path) == (2,)
    (package / "records.py").write_text(FILES["records.py"].replace("low high", "high low"))
    assert printed_by(code.format("records"), tmp_path) == (2,)
    (package / "records.py").rename(package / "moved.py")
    assert printed_by(code.format("moved"), tmp_path) == (2,)


def test_the_cache_follows_called_kernels_and_constants_and_survives_damage(package, tmp_path):
    def result_and_hits():
        code = "from plant.outer import step; print(step(10), len(step.stats.cache_hits))"
        return printed_by(code, tmp_path)

    assert [result_and_hits(), result_and_hits()] == [(20, 0), (20, 1)]
    (package / "inner.py").write_text(FILES["inner.py"].replace("2", "3"))
    assert result_and_hits() == (30, 0)
    (package / "constants.py").write_text("OFFSET = 1")
    assert result_and_hits() == (31, 0)
    inner, outer = sorted(tmp_path.rglob("*.nbc"))
    inner.write_bytes(b"")
    outer.write_bytes(outer.read_bytes()[:-100] + bytes(100))
    assert [result_and_hits(), result_and_hits()] == [(31, 0), (31, 1)]
