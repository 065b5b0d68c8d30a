"""The block loader and the packet parser in C, against good, damaged and foreign bytes."""

import shutil
import struct
from dataclasses import replace

import numpy as np
import pytest

from synth.export import Options, export
from synth.export.arithmetic import FLOAT32
from synth.export.layout import Layout, integers, intel_hex, reals
from synth.export.sources import RUNTIME
from synth.files import write_files
from synth.network.packets import Packet, design_id, encode
from tests.export.example.method import example_design
from tests.export.example.program import PROGRAM
from tests.export.support import (
    FIXTURES,
    MISMATCHED,
    OK,
    SANITIZERS,
    WRONG_SIZE,
    WRONG_VERSION,
    compile_with,
    example_firmware,
    make,
    run,
    sealed,
)
from tests.support import need_tool


class Parser:
    """The remote side's parsers under the sanitizers, with one good block and one good packet."""

    def __init__(self, number, folder):
        firmware = example_firmware(number)
        write_files(folder, firmware.files)
        self.program = compile_with(folder / "remote", "parse.c", *SANITIZERS)
        self.block = firmware.files["remote/parameters.bin"]
        self.packet = Packet(
            design_id(example_design()), 3, 9, (1.5, -0.25), False, number == "fixed", number == "float64"
        )

    def __call__(self, kind, inputs):
        records = b"".join(kind + struct.pack("<H", len(content)) + content for content in inputs)
        statuses = list(run(self.program, input=records))
        assert len(statuses) == len(inputs)
        return statuses


@pytest.fixture(scope="module", params=["float32", "float64", "fixed"])
def parse(request, tmp_path_factory):
    return Parser(request.param, tmp_path_factory.mktemp("parse"))


def flips(content):
    number = int.from_bytes(content, "little")
    return [(number ^ 1 << bit).to_bytes(len(content), "little") for bit in range(8 * len(content))]


def test_every_single_bit_flip_is_rejected(parse):
    for kind, good in ((b"b", parse.block), (b"p", encode(parse.packet))):
        assert parse(kind, [good]) == [OK]
        assert OK not in parse(kind, flips(good))


def test_every_truncation_and_extension_is_rejected(parse):
    for kind, good in ((b"b", parse.block), (b"p", encode(parse.packet))):
        assert set(parse(kind, [good[:size] for size in range(len(good))] + [good + b"\0"])) == {WRONG_SIZE}


def test_an_intact_block_for_another_build_is_told_apart(parse):
    body = parse.block[:-4]
    other_number = example_firmware("float32" if parse.packet.fixed_point else "fixed")
    other_side = example_firmware("fixed" if parse.packet.fixed_point else "float32")
    shorter = body[:20] + struct.pack("<I", len(body) - 28) + body[24:-4]
    blocks = [other_number.files["remote/parameters.bin"], other_side.files["node/parameters.bin"]]
    assert parse(b"b", [*blocks, sealed(shorter)]) == [MISMATCHED] * 3
    assert parse(b"b", [sealed(body[:4] + b"\2" + body[5:])]) == [WRONG_VERSION]


def test_an_intact_packet_of_another_design_or_format_is_told_apart(parse):
    packet = parse.packet
    others = [replace(packet, design_id=1), replace(packet, fixed_point=not packet.fixed_point)]
    assert OK not in parse(b"p", [encode(replace(packet, float64=not packet.float64))])
    if packet.fixed_point:  # Values that no node with these units sends.
        others += [replace(packet, y=(0.1, 0.0)), replace(packet, y=(1e9, 0.0))]
    assert set(parse(b"p", [encode(other) for other in others])) == {MISMATCHED}


def test_seeded_fuzzing_finds_no_crash(parse):
    random = np.random.default_rng(7)

    def mutated(good):
        content = bytearray(good)
        for _ in range(random.integers(1, 5)):
            start = random.integers(len(content) + 1)
            content[start : start + random.integers(8)] = random.bytes(random.integers(8))
        return bytes(content)

    for kind, good in ((b"b", parse.block), (b"p", encode(parse.packet))):
        inputs = [mutated(good) for _ in range(5000)] + [random.bytes(size % 300) for size in range(1000)]
        assert [status == OK for status in parse(kind, inputs)] == [content == good for content in inputs]
    # With a right CRC, the rest of each parser is reached, and the remote side after it.
    assert {OK, WRONG_SIZE, MISMATCHED} <= set(
        parse(b"b", [sealed(mutated(parse.block[:-4])) for _ in range(3000)])
    )
    with np.errstate(invalid="ignore"):
        values = random.integers(2**32, size=(3000, 2), dtype=np.uint32).view(np.float32).astype(float)
    values[::2] = random.integers(-3, 4, size=(1500, 2))
    counts = random.integers(2**32, size=(3000, 2)).tolist()
    wild = [replace(parse.packet, sequence=n, step=k, y=y) for (n, k), y in zip(counts, values, strict=True)]
    assert parse(b"p", [encode(packet) for packet in wild]).count(OK) >= 1500


def test_the_stream_parser_finds_every_packet_among_noise(parse):
    random, packet = np.random.default_rng(8), encode(parse.packet)
    pieces = [random.bytes(random.integers(40)) + packet[: random.integers(9)] + packet for _ in range(200)]
    assert parse(b"s", [b"".join(pieces)]) == [200]


@pytest.mark.parametrize("number", ["float32", "fixed"])
def test_a_retuned_design_runs_from_its_block_without_a_new_build(number, tmp_path):
    retuned = example_design(L=((0.2, 0), (0.05, 0.25)), limit=0.4, persistence=2)
    old, new = example_firmware(number).files, export(retuned, Options(number), PROGRAM).files
    compiled = [name for name in old if name.endswith((".c", "layout.h"))]
    assert all(old[name] == new[name] for name in compiled)
    # The old numbers no longer pass, so the new vectors do test the new block.
    write_files(tmp_path, old | {"node/vectors.h": new["node/vectors.h"]})
    assert "FAILED" in make(tmp_path / "node", "check", "OPTIMISE=").stdout


def test_a_damaged_block_fails_make_check(tmp_path):
    files = example_firmware().files
    write_files(tmp_path, files | {"node/parameters.bin": flips(files["node/parameters.bin"])[400]})
    done = make(tmp_path / "node", "check", "OPTIMISE=")
    assert done.returncode != 0 and "parameters.bin is missing, damaged" in done.stdout


@pytest.mark.parametrize("folder", [FIXTURES, FIXTURES / "float64"], ids=["float32", "float64"])
def test_the_samples_of_version_1_open(folder, tmp_path):
    for name in ("block", "bytes", "numbers", "packet"):
        for suffix in (".c", ".h"):
            shutil.copy(RUNTIME / f"{name}{suffix}", tmp_path)
    shutil.copy(folder / "layout.h", tmp_path)
    samples = bytes.fromhex(
        "".join((folder / name).read_text() for name in ("block_v1.txt", "packet_v1.txt"))
    )
    printed = run(compile_with(tmp_path, "open_samples.c"), input=samples)
    assert printed.decode().splitlines() == ["1.5 -0.25 -2 300 7", "513 70000 1.5 -0.25 1"]


def test_the_block_has_the_documented_layout():
    macros = {"STATES": 4, "INPUTS": 0, "OUTPUTS": 2, "FAULTS": 3, "FIXED": 0, "IS_REMOTE": 1}
    fields = [integers("n", 5, ""), reals("M", [[1, 2], [3, 4]], ""), reals("e", [], "")]
    layout = Layout.of("m", macros, map(FLOAT32.stored, fields))
    head = b"SYNB" + struct.pack("<6HII", 1, 4, 0, 2, 3, 2, layout.identifier, 24)
    assert layout.block() == sealed(head + struct.pack("<i5f", 5, 1, 2, 3, 4, 0))


@pytest.mark.parametrize("size", [1, 16, 70001])
def test_objcopy_reads_the_intel_hex(size, tmp_path):
    content = np.random.default_rng(size).bytes(size)
    (tmp_path / "in.hex").write_bytes(intel_hex(content))
    run(need_tool("objcopy"), "-I", "ihex", "-O", "binary", "in.hex", "out.bin", cwd=tmp_path)
    assert (tmp_path / "out.bin").read_bytes() == content
