"""Cortex-M0 and M4F, through Zig's C compiler and the Unicorn emulator."""

import sys
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

from synth.errors import Infeasible
from synth.export.targets.bench import PROBE, Bench, Budget, NoToolchain, require_agreement

_OPTIONS = {
    "M0": ("-target", "thumb-freestanding-eabi", "-mcpu=cortex_m0"),
    "M4": ("-target", "thumb-freestanding-eabihf", "-mcpu=cortex_m4+vfp4d16sp"),
}
_FLAGS = ("-std=c99", "-O2", "-ffp-contract=off", "-fno-unwind-tables", "-ffunction-sections", "-I.")
_STACK, _STACK_SIZE, _PAINT = 0x20000000, 2**22, b"\xa5"
_PAGE = 0x1000
_MOST_BLOCKS = 500_000
"""Counting calls Python for each straight run of instructions, so a long run is cut short."""


@dataclass(frozen=True)
class _Image:
    segments: list[tuple[int, bytes, int]]
    """Address, content, and size in memory."""
    symbols: dict[str, int]
    flash: int
    ram: int


def measure(bench: Bench, core: str) -> Budget:
    for module in ("ziglang", "unicorn", "elftools"):
        if find_spec(module) is None:
            raise NoToolchain(f"{module} is not installed. Run: pip install 'detector-synth[firmware]'")
    compiler = (
        sys.executable,
        "-m",
        "ziglang",
        "cc",
        *_OPTIONS[core],
        *_FLAGS,
        f"-I{PROBE / 'freestanding'}",
    )
    linking = ("-Wl,-e,main", "-Wl,--gc-sections")
    bench.run(*compiler, *linking, *bench.runtime, PROBE / "application.c", "-o", "application.elf")
    bench.run(*compiler, *linking, *bench.runtime, "check.c", PROBE / "cortex.c", "-o", "check.elf")
    application, check = _read(bench, "application.elf"), _read(bench, "check.elf")

    machine = _machine(check, core)
    row, verdict = divmod(_run(machine, check), 256)
    require_agreement(verdict, row)
    stack = len(machine.mem_read(_STACK, _STACK_SIZE).lstrip(_PAINT))
    return Budget(application.flash, application.ram, stack, _count(check, core), "instructions")


def _read(bench: Bench, name: str) -> _Image:
    from elftools.elf.constants import SH_FLAGS
    from elftools.elf.elffile import ELFFile

    with (bench.folder / name).open("rb") as stream:
        elf = ELFFile(stream)
        loaded = [section for section in elf.iter_sections() if section["sh_flags"] & SH_FLAGS.SHF_ALLOC]
        table: Any = elf.get_section_by_name(".symtab")
        return _Image(
            [(part["p_vaddr"], part.data(), part["p_memsz"]) for part in elf.iter_segments("PT_LOAD")],
            {symbol.name: symbol["st_value"] & ~1 for symbol in table.iter_symbols()},
            sum(section["sh_size"] for section in loaded if section["sh_type"] != "SHT_NOBITS"),
            sum(section["sh_size"] for section in loaded if section["sh_flags"] & SH_FLAGS.SHF_WRITE),
        )


def _machine(image: _Image, core: str) -> Any:
    import unicorn
    from unicorn import arm_const

    machine = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB | unicorn.UC_MODE_MCLASS)
    machine.ctl_set_cpu_model(getattr(arm_const, f"UC_CPU_ARM_CORTEX_{core}"))
    end = max(address + size for address, _, size in image.segments)
    machine.mem_map(_PAGE, -(-end // _PAGE) * _PAGE)
    for address, content, _ in image.segments:
        machine.mem_write(address, content)
    machine.mem_map(_STACK, _STACK_SIZE)
    machine.mem_write(_STACK, _PAINT * _STACK_SIZE)
    machine.reg_write(arm_const.UC_ARM_REG_SP, _STACK + _STACK_SIZE)
    machine.reg_write(arm_const.UC_ARM_REG_LR, _PAGE | 1)
    return machine


def _run(machine: Any, image: _Image) -> int:
    """What main returns."""
    from unicorn import UcError, arm_const

    try:
        machine.emu_start(image.symbols["main"] | 1, _PAGE)
    except UcError as error:
        raise Infeasible(f"the program stopped: {error}") from None
    return int(machine.reg_read(arm_const.UC_ARM_REG_R0))


def _count(image: _Image, core: str) -> tuple[int, ...]:
    """The instructions of each step."""
    from unicorn import UC_HOOK_BLOCK

    machine, marker = _machine(image, core), image.symbols["check_working"]
    lengths: dict[tuple[int, int], int] = {}
    stamps: list[int] = []
    executed = blocks = 0

    def on_block(machine: Any, address: int, size: int, _: None) -> None:
        nonlocal executed, blocks
        if address == marker:
            stamps.append(executed)
            if blocks > _MOST_BLOCKS and len(stamps) > 2:
                machine.emu_stop()
        if (address, size) not in lengths:
            lengths[address, size] = _instructions(machine.mem_read(address, size))
        executed, blocks = executed + lengths[address, size], blocks + bool(stamps)

    machine.hook_add(UC_HOOK_BLOCK, on_block)
    _run(machine, image)
    return tuple(end - start for start, end in zip(stamps[::2], stamps[1::2], strict=False))


def _instructions(code: bytes) -> int:
    """A Thumb instruction has two bytes, or four if its top five bits are 11101 or more."""
    count = position = 0
    while position < len(code):
        count, position = count + 1, position + (4 if code[position + 1] >= 0b11101000 else 2)
    return count
