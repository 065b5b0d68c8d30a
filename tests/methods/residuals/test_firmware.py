"""The promise, and the sensitivity, of the compiled C."""

from pathlib import Path

import numpy as np
import pytest

import synth
from synth.export import Options, export
from synth.export.builds import as_readings
from synth.files import write_files
from synth.simulation.runs import play
from tests.export.support import STRICT, assert_check_passes, run, runtime_of
from tests.methods.residuals.support import hostile_runs, random_case, two_speeds, vehicle
from tests.support import need_tool

NUMBERS = ["float32", "fixed"]


def compiled(firmware, folder, steps):
    """A function from measurements and inputs to each run's largest share and its number of alarms."""
    write_files(folder, firmware.files)
    sources = (Path(__file__).with_name("shares.c"), *runtime_of(folder / "node"))
    run(
        need_tool("cc"),
        *STRICT,
        f"-DSTEPS={steps}",
        f"-I{folder / 'node'}",
        *sources,
        "-o",
        folder / "shares",
        "-lm",
    )
    node = firmware.builds[0].node

    def shares(y, u):
        u = np.broadcast_to(u, (len(y), *u.shape))
        pairs = ((np.nan_to_num(y), node.y), (u, node.u))
        parts = [as_readings(values, signal, node.arithmetic) for values, signal in pairs]
        parts[0][np.isnan(y)] = np.iinfo(np.int32).min if node.arithmetic.fixed else np.nan
        output = run(folder / "shares", input=np.concatenate(parts, axis=2).tobytes())
        return np.frombuffer(output, np.float32).reshape(len(y), 2).T

    return shares


@pytest.mark.parametrize(
    ("number", "offset", "closest"), [("float32", 0.00075, 0.985), ("fixed", 0.0009, 0.95)]
)
def test_the_vehicle_s_c_is_safe_and_sharp(number, offset, closest, tmp_path):
    design = vehicle()
    shares = compiled(export(design, Options(number)), tmp_path, 100)
    largest, alarms = shares(*hostile_runs(design, np.random.default_rng(0), 100))
    assert closest < largest.max() <= 1 and not alarms.any()
    slalom = design.case.tables.scenario[1].model_copy(update={"fault": (f"{offset} * (k > 40)",)})
    faulty = play(design, slalom, 4000, 1)
    assert (shares(faulty.y, faulty.script.u)[1] > 0).mean() >= 0.95


@pytest.mark.parametrize("number", NUMBERS)
@pytest.mark.parametrize("seed", [3, 4])
def test_random_designs_agree_with_python_and_keep_the_promise(seed, number, tmp_path):
    design = synth.design(random_case(seed, start="known" if seed == 3 else "anywhere"))
    model, (y, u) = design.model, hostile_runs(design, np.random.default_rng(seed))
    peaks = (*np.abs(y - model.y0).max(axis=(0, 1)), *np.abs(u - model.u0).max(axis=0))
    firmware = export(design, Options(number, dict(zip((*model.outputs, *model.inputs), peaks, strict=True))))
    largest, alarms = compiled(firmware, tmp_path, len(u))(y, u)
    assert 0.5 < largest.max() <= 1 and not alarms.any()
    assert_check_passes(firmware, tmp_path, "check", "CFLAGS=-O0")


@pytest.mark.parametrize("number", NUMBERS)
def test_the_window_threshold_agrees_with_python(number, tmp_path):
    assert_check_passes(
        export(vehicle(detector__threshold="lmi"), Options(number)), tmp_path, "check", "CFLAGS=-O0"
    )


@pytest.mark.parametrize("number", NUMBERS)
def test_the_early_term_agrees_with_python_and_keeps_the_promise(number, tmp_path):
    design = two_speeds()
    y, u = hostile_runs(design, np.random.default_rng(0))
    firmware = export(design, Options(number, {design.model.outputs[0]: 1.1}))
    shares = compiled(firmware, tmp_path, len(u))
    assert not shares(y, u)[1].any()
    assert shares(y + 0.1 * (np.arange(len(u)) > 50)[:, None], u)[1].all()
    assert_check_passes(firmware, tmp_path, "check", "CFLAGS=-O0")


def test_the_early_term_in_float64(tmp_path):
    assert_check_passes(export(two_speeds(), Options("float64")), tmp_path, "check", "CFLAGS=-O0")


def test_a_retuned_trigger_keeps_the_layout():
    def layout(design):
        return export(design).files["node/parameters.bin"][:24]

    assert layout(vehicle(trigger__delta=0.02)) == layout(vehicle(trigger__delta=0.005)) == layout(vehicle())
