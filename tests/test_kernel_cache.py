"""Compiled kernels are reused until anything that went into them changes."""

import os
import subprocess
import sys

from tests.support import ROOT

FILES = {
    "__init__.py": "",
    "constants.py": "OFFSET = 0",
    "inner.py": "from synth.jit import kernel\n@kernel\ndef scale(x):\n    return 2 * x",
    "outer.py": "from synth.jit import kernel\nfrom plant import inner\nfrom plant.constants import OFFSET\n"
    "@kernel\ndef step(x):\n    return inner.scale(x) + OFFSET",
}


def test_the_cache_follows_called_kernels_and_constants_and_survives_damage(tmp_path):
    package = tmp_path / "plant"
    package.mkdir()
    for name, text in FILES.items():
        (package / name).write_text(text)

    def result_and_hits():
        code = "from plant.outer import step; print(step(10), len(step.stats.cache_hits))"
        environment = os.environ | {"PYTHONPATH": str(ROOT), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        printed = subprocess.check_output([sys.executable, "-B", "-c", code], cwd=tmp_path, env=environment)
        return tuple(map(int, printed.split()))

    assert [result_and_hits(), result_and_hits()] == [(20, 0), (20, 1)]
    (package / "inner.py").write_text(FILES["inner.py"].replace("2", "3"))
    assert result_and_hits() == (30, 0)
    (package / "constants.py").write_text("OFFSET = 1")
    assert result_and_hits() == (31, 0)
    inner, outer = sorted(tmp_path.rglob("*.nbc"))
    inner.write_bytes(b"")
    outer.write_bytes(outer.read_bytes()[:-100] + bytes(100))
    assert [result_and_hits(), result_and_hits()] == [(31, 0), (31, 1)]
