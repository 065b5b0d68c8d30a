"""The reference node: an STM8S105, through SDCC and its simulator."""

import re
import struct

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

PART, FLASH, RAM = "STM8S105", 32 * 1024, 2 * 1024
_STACK_TOP = 0x17FF
_SDCC = ("sdcc", "-mstm8", "--std-c99", "--opt-code-size", "--Werror", "-I.")
_FLASH_AREAS = ("HOME", "GSINIT", "GSFINAL", "CONST", "INITIALIZER", "CODE")


def measure(bench: Bench) -> Budget:
    require_short_numbers(bench, "SDCC")
    require_tools(("sdcc", "sstm8"), "Debian has them as sdcc and sdcc-ucsim.")
    require_fit(PART, "RAM", len((bench.folder / "parameters.bin").read_bytes()), RAM)
    for source in (*bench.runtime, "check.c"):
        bench.run(*_SDCC, "-c", source)
    objects = [source.removesuffix(".c") + ".rel" for source in bench.runtime]

    # The linker enforces no size, so its map is all that tells.
    areas = _link(bench, "application", *objects)
    flash, static = sum(areas[name] for name in _FLASH_AREAS), areas["DATA"] + areas["INITIALIZED"]
    require_fit(PART, "flash", flash, FLASH)
    require_fit(PART, "RAM", static, RAM)
    areas = _link(bench, "stm8", "check.rel", *objects)
    if sum(areas[name] for name in _FLASH_AREAS) > FLASH:  # The test vectors do not fit beside the code.
        return Budget(flash, static, None, (), "cycles")

    costs, stack = _simulate(bench)
    require_fit(PART, "RAM", static + stack, RAM)
    return Budget(flash, static, stack, costs, "cycles")


def _link(bench: Bench, name: str, *arguments: str) -> dict[str, int]:
    """Build a probe. Returns the size of each of the linker's areas."""
    bench.run(*_SDCC, PROBE / f"{name}.c", *arguments, "-o", f"{name}.ihx")
    listing = (bench.folder / f"{name}.map").read_text()
    sizes = re.findall(r"^(\w+) +[0-9A-F]{8} +([0-9A-F]{8}) =", listing, re.MULTILINE)
    return dict.fromkeys((*_FLASH_AREAS, "DATA", "INITIALIZED"), 0) | {a: int(size, 16) for a, size in sizes}


def _simulate(bench: Bench) -> tuple[tuple[int, ...], int]:
    """The cycles of each step, and the runtime's deepest stack. The simulated part has RAM to spare."""
    listing = (bench.folder / "stm8.map").read_text()
    (marker,) = re.findall(r"([0-9A-F]{8}) +_check_working\b", listing)
    rows = (bench.folder / "vectors.h").read_text().count("    /* ")
    commands = f"expression sp_limit=0x1000\nbreak 0x{marker}\n" + "run\n" * (2 * rows + 1) + "quit\n"
    interface = "if=rom[0x57ff],out=result.bin"
    simulator = ("sstm8", "-b", "-t", "STM8S208", "-X", "16M", "-I", interface, "-c", "-", "stm8.ihx")
    transcript = bench.run(*simulator, commands=commands)
    result = (bench.folder / "result.bin").read_bytes()
    if len(result) < 6:
        raise Infeasible(
            "the program did not finish, most likely for lack of RAM", remedy="Choose a larger target."
        )
    verdict, row, stack = struct.unpack_from("<3H", result)
    require_agreement(verdict, row)
    cycles = re.findall(r"Simulated (\d+) ticks", transcript)[1 : 2 * row : 2]
    # At the breakpoint the stack holds the check's own frames, and one return address.
    pointer = int(re.findall(r"SP= 0x(\w+)", transcript)[0], 16)
    return tuple(map(int, cycles)), stack - (_STACK_TOP - pointer - 2)
