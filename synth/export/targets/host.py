"""This computer, through its own C compiler."""

import re
import shutil

from synth.export.targets.bench import PROBE, Bench, Budget, require_agreement, require_tools

_CC = ("cc", "-std=c99", "-O2", "-I.")


def measure(bench: Bench) -> Budget:
    require_tools(("cc",), "Install a C compiler.")
    bench.run(*_CC, "-c", *bench.runtime, PROBE / "application.c")
    objects = [source.removesuffix(".c") + ".o" for source in bench.runtime]
    bench.run(*_CC, *objects, "check.c", PROBE / "host.c", "-o", "probe", "-lm")
    verdict, row, *costs = map(int, bench.run(bench.folder / "probe").split())
    require_agreement(verdict, row)

    listing = bench.run("size", "application.o", *objects) if shutil.which("size") else ""
    if listing.split()[:3] != ["text", "data", "bss"]:  # Only the Berkeley format tells them apart.
        return Budget(None, None, None, tuple(costs), "ns")
    sizes = re.findall(r"^\s*(\d+)\s+(\d+)\s+(\d+)", listing, re.MULTILINE)
    text, data, zeroed = (sum(map(int, column)) for column in zip(*sizes, strict=True))
    return Budget(text + data, data + zeroed, None, tuple(costs), "ns")
