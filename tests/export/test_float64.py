"""Designs that float32 cannot keep get float64, on as few sides as will do."""

import re

import numpy as np
import pytest

import synth
from synth.errors import Infeasible
from synth.export import Options, export
from synth.export.targets import measure
from synth.files import write_files
from synth.network.packets import StreamDecoder, design_id
from tests.export.example.method import example_design
from tests.export.example.program import PROGRAM
from tests.export.support import assert_check_passes, compile_with, example_firmware, run
from tests.methods.residuals.support import hostile_runs, vehicle

PLANT = {"A": [[0.5, 0.1], [-0.2, 0.4]], "C": [[1, 0.3], [0.7, 1], [1, -1]]}
NOISE = {"Q": 0.01, "R": 0.01}
ONE_DISTURBANCE = {"Q": [[1, 1], [1, 1]], "R": 1e-8}
KALMAN = {"method": "kalman"}
DESIGNS = {
    "a wide prior": (KALMAN | {"start": "known"}, {}, NOISE | {"P0": 1e6}, "float32", "float64"),
    "a wide prior that goes unused": (KALMAN, {}, NOISE | {"P0": 1e6}, "float32", "float32"),
    "tiny units": (KALMAN, {}, {"Q": 1e-44, "R": 1e-44}, "float32", "float64"),
    "a far operating point": (KALMAN, {"y0": [1e7] * 3}, NOISE, "float64", "float64"),
    "an unstable plant, left to itself": (KALMAN, {"A": [[1.3, 0.1], [0, 0.5]]}, NOISE, "float32", "float32"),
    "faint noise": ({"method": "imm"}, {}, ONE_DISTURBANCE, "float32", "float64"),
}


def formats(firmware):
    return [build.own.arithmetic.name for build in firmware.builds]


def designed(detector, plant, noise, **tables):
    fault = {"B": [[1], [0]]}
    return synth.design(
        synth.build_case(PLANT | plant, noise=noise, fault=fault, detector=detector, **tables)
    )


@pytest.mark.parametrize("name", DESIGNS)
def test_the_default_export_has_c_that_follows_python(name, tmp_path):
    detector, plant, noise, *expected = DESIGNS[name]
    firmware = export(designed(detector, plant, noise))
    assert formats(firmware) == expected
    assert_check_passes(firmware, tmp_path, "check", "OPTIMISE=")


def test_readings_must_resolve_the_noise_of_an_uncertain_plant_too():
    design = designed(KALMAN, {"y0": [1e7] * 3}, NOISE, uncertainty={"A": 1e-4 * np.eye(4)})
    assert formats(export(design)) == ["float64", "float64"]


def test_the_output_and_the_page_say_which_format_and_why():
    design = example_design(
        {"plant": {"A": [[0.9999, 0], [0, 0.6]], "B": [[1e-4], [1]], "C": np.eye(2).tolist()}},
        L=np.zeros((2, 2)),
        limit=0.01,
    )
    firmware = export(design, None, PROGRAM)
    assert firmware.formats.startswith(
        "node/ is in float32 and remote/ in float64, because rounding to float32"
    )
    assert firmware.formats.partition("because")[2] in firmware.files["remote/README.md"].decode()
    assert "node/remote.c" not in firmware.files
    assert example_firmware().formats == "node/ and remote/ are in float32."
    with pytest.raises(Infeasible, match="--number float64"):
        export(design, Options("float32"), PROGRAM)


@pytest.mark.parametrize(("name", "node"), [("j100_jet_engine", "float64"), ("building", "float32")])
def test_the_benchmark_plants_get_c(name, node, reference, tmp_path):
    firmware = export(synth.design(reference / f"plants/{name}.toml"))
    assert formats(firmware) == [node, "float64"]
    assert_check_passes(firmware, tmp_path, "check", "OPTIMISE=")


def test_float64_follows_the_envelope_to_many_digits_whatever_its_ranges(tmp_path):
    """A threshold that took the signals' size from the ranges would be too wide here."""
    design = vehicle()
    names = (*design.model.outputs, *design.model.inputs)
    write_files(tmp_path, export(design, Options("float64", dict.fromkeys(names, 1e5))).files)
    program, (y, u) = (
        compile_with(tmp_path / "node", "samples.c"),
        hostile_runs(design, np.random.default_rng(0)),
    )
    for readings in y[:: len(y) // 5]:
        statistic = np.frombuffer(run(program, input=np.hstack([readings, u]).tobytes()))[2::4]
        np.testing.assert_allclose(statistic, design.run(readings, u).statistic, atol=1e-4)


def test_python_reads_every_digit_of_a_float64_node(tmp_path):
    write_files(tmp_path, example_firmware("float64").files)
    y = np.random.default_rng(0).standard_normal((50, 2))
    stream = run(compile_with(tmp_path / "node", "node_process.c"), input=np.hstack([y, 0 * y]).tobytes())
    decoder = StreamDecoder(design_id(example_design()), 2)
    packets = [packet for byte in stream for packet in decoder.feed(bytes([byte]))]
    assert [packet.y for packet in packets] == list(map(tuple, y))


def test_a_refused_format_is_followed_by_advice_that_works():
    design = designed(KALMAN, {"y0": [1e7] * 3}, NOISE)
    for number in ("fixed", "float32"):
        with pytest.raises(Infeasible) as refusal:
            export(design, Options(number))
        assert re.findall(r"--number (\w+)", refusal.value.remedy) == ["float64"]
    assert formats(export(design, Options("float64"))) == ["float64"] * 2


def test_the_stm8_refuses_float64():
    with pytest.raises(Infeasible, match="SDCC does not have"):
        measure(example_firmware("float64").files, "node", "stm8")
