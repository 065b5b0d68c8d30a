"""A block with a good CRC cannot make the runtime leave its arrays."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

from synth.export import Options, export
from synth.export.layout import Layout, Limit, integers
from synth.files import write_files
from tests.export.support import NAMES, OK, OUT_OF_BOUNDS, compile_with, exported, run, sealed
from tests.support import bundled_design

_SANITIZERS = ("-fsanitize=address,bounds,shift,integer-divide-by-zero", "-fno-sanitize-recover=all")


class Loader:
    """One side under the sanitizers, and its block with other integers."""

    def __init__(self, name, number, side, folder):
        files = exported(name, number).files
        write_files(folder, files)
        self.program = compile_with(folder / side, "any_block.c", *_SANITIZERS)
        self.block = files[f"{side}/parameters.bin"]
        header = files[f"{side}/layout.h"].decode()
        self.sizes = {key: int(value) for key, value in re.findall(r"#define SYNTH_(\w+) (\d+)\n", header)}
        self.members, offset = {}, 24
        values = json.loads(files[f"{side}/parameters.json"])["runtime"]["values"]
        for kind, member in re.findall(r"^    (\w+) (\w+)[\[;]", header, re.MULTILINE):
            dtype = np.dtype({"float": "f4", "double": "f8"}.get(kind, kind.removesuffix("_t")))
            self.members[member] = offset, dtype, max(np.size(values[member]), 1)
            offset += dtype.itemsize * self.members[member][2]

    def altered(self, member, value, entries=slice(None)):
        body, (offset, dtype, count) = bytearray(self.block[:-4]), self.members[member]
        np.frombuffer(body, dtype, count, offset)[entries] = value
        return sealed(bytes(body))

    def __call__(self, *blocks):
        return list(run(self.program, input=b"".join(blocks)))


@pytest.mark.parametrize(
    ("name", "number", "side"),
    [*((name, "float32", "remote") for name in NAMES), ("battery", "fixed", "node")],
)
def test_no_integer_that_the_loader_takes_leads_out_of_an_array(name, number, side, tmp_path):
    load, blocks = Loader(name, number, side, tmp_path), []
    for member, (_, dtype, _) in load.members.items():
        if dtype.kind in "iu":
            ends = np.iinfo(dtype)
            for value in {ends.min, max(ends.min, -1), 0, 1, 3, 7, 60, ends.max}:
                blocks += [load.altered(member, value, entries) for entries in (slice(None), 0, -1)]
    first, *statuses = load(load.block, *dict.fromkeys(blocks))
    assert first == OK and set(statuses) == {OK, OUT_OF_BOUNDS}


def test_each_count_of_the_envelope_may_fill_its_array_and_no_more(tmp_path):
    load = Loader("vehicle", "fixed", "remote", tmp_path)
    taps, relations, span = (load.sizes[key] for key in ("TAPS", "RELATIONS", "SPAN"))
    for member, last, beyond in [
        ("taps", taps, taps + 1),
        ("taps", 1, 0),
        ("relations", relations, relations + 1),
        ("settle", -1, -2),
        ("envelope_shift", 31, 32),
    ]:
        assert load(load.altered(member, last), load.altered(member, beyond)) == [OK, OUT_OF_BOUNDS], member
    # Each row is short enough by itself, but together they are longer than their table.
    assert load(load.altered("lags", span - 1), load.altered("lags", span, -1)) == [OUT_OF_BOUNDS] * 2


def test_a_design_cannot_be_exported_beyond_its_own_limits():
    field = integers("places", [[0, 5], [2, 1]], "")
    assert len(list(Layout.of("m", {}, [field.within(Limit(0, 2), Limit(1, 5, total=6))]).checks())) == 2
    for limits in ([Limit(0, 4)], [Limit(1), Limit()], [Limit(total=7)]):
        with pytest.raises(ValueError, match="its own limit"):
            list(Layout.of("m", {}, [field.within(*limits)]).checks())


def test_a_design_with_tolerances_takes_the_block_of_one_with_other_tests(tmp_path):
    load, design = (
        Loader("vehicle_physical", "float32", "remote", tmp_path),
        bundled_design("vehicle_physical"),
    )
    relations = design.parameters.relations
    fewer = {"relations": relations.model_copy(update={"tests": relations.tests[:-1]})}
    retuned = replace(design, parameters=design.parameters.model_copy(update=fewer))
    assert load(export(retuned, Options("float32")).files["remote/parameters.bin"]) == [OK]
