"""The Arduino Uno's ATmega328P, through avr-gcc and simavr."""

import re

from synth.errors import Infeasible
from synth.export.targets.bench import (
    PROBE,
    Bench,
    Budget,
    require_agreement,
    require_fit,
    require_short_numbers,
    require_tools,
)

PART, FLASH, RAM = "ATmega328P", 32 * 1024, 2 * 1024
_ROOMY = "atmega1284p"
"""The same core, with room for the test beside any build that fits the Uno."""
_GCC = ("avr-gcc", "-std=c99", "-Os", "-ffunction-sections", "-fdata-sections", "-Wl,--gc-sections", "-I.")


def measure(bench: Bench) -> Budget:
    require_short_numbers(bench, "avr-gcc")
    require_tools(("avr-gcc", "avr-size", "simavr"), "Debian has them as gcc-avr, avr-libc and simavr.")
    require_fit(PART, "RAM", len((bench.folder / "parameters.bin").read_bytes()), RAM)
    bench.run(*_GCC, f"-mmcu={_ROOMY}", *bench.runtime, PROBE / "application.c", "-o", "whole.elf", "-lm")
    text, data, zeroed = map(int, bench.run("avr-size", "whole.elf").splitlines()[1].split()[:3])
    require_fit(PART, "flash", text + data, FLASH)
    require_fit(PART, "RAM", data + zeroed, RAM)
    costs, stack = simulate(bench, _ROOMY)
    require_fit(PART, "RAM", data + zeroed + stack, RAM)
    return Budget(text + data, data + zeroed, stack, costs, "cycles")


def simulate(bench: Bench, part: str) -> tuple[tuple[int, ...], int]:
    """Play the test vectors. Returns the cycles of each step, and the runtime's deepest stack."""
    bench.run(*_GCC, f"-mmcu={part}", *bench.runtime, "check.c", PROBE / "avr.c", "-o", "check.elf", "-lm")
    printed = bench.run("simavr", "-m", part, "-f", "16000000", "check.elf")
    reports = re.findall(r"(cycles|verdict|row|stack) (\d+)", printed)
    last = {name: int(value) for name, value in reports}
    if "stack" not in last:
        raise Infeasible("the program did not finish", remedy="Choose a larger target.")
    require_agreement(last["verdict"], last["row"])
    return tuple(int(value) for name, value in reports if name == "cycles"), last["stack"]
