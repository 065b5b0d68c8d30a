import json
import re

import control
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.signal
from matplotlib import pyplot

import synth


@pytest.mark.parametrize("given", [{"plant": {"A": 0.5}}, control.ss(-1, 1, 1, 0), None])
def test_design_points_to_build_case(given):
    with pytest.raises(synth.InputError, match="build_case"):
        synth.design(given)


def motor(**tables):
    plant = {
        "A": [[0.9, 0.1], [0.0, 0.8]],
        "B": [[0.0, 0.1], [0.2, 0.0]],
        "C": np.eye(2),
        "dt": 0.5,
        "inputs": ["voltage", "load"],
        "outputs": ["speed", "current"],
        "x0": [0.0, 0.0],
    }
    usual = {
        "name": "motor",
        "noise": {"Q": 1e-6, "R": 1e-4},
        "fault": {"names": ["<b>bias"], "D": [[1], [0]]},
        "detector": {"method": "kalman", "false_alarm_rate": 1e-6},
        "scenario": [{"name": "step", "steps": 60, "fault": ["0.5 * (k >= 30)"]}],
    }
    return synth.build_case(plant, **usual | tables)


def recorded(rows=200, bias_from=None):
    """The motor's log, with the columns in another order than the case's."""
    random = np.random.default_rng(1)
    u = np.repeat(random.normal(size=(rows // 5, 2)), 5, axis=0)
    system = ([[0.9, 0.1], [0.0, 0.8]], [[0.0, 0.1], [0.2, 0.0]], np.eye(2), np.zeros((2, 2)), 0.5)
    y = scipy.signal.dlsim(system, u)[1] + 0.01 * random.normal(size=(rows, 2))
    y[bias_from or rows :, 0] += 0.5
    columns = {"load": u[:, 1], "current": y[:, 1], "t": 0.5 * np.arange(rows), "speed": y[:, 0]}
    return pd.DataFrame(columns | {"voltage": u[:, 0]})


@pytest.fixture(scope="module")
def design():
    return synth.design(motor())


def test_columns_are_matched_by_name_however_they_come(design, tmp_path):
    log = recorded(bias_from=120)
    log.to_csv(tmp_path / "log.csv", index=False)
    expected = design.run(log[["speed", "current"]].to_numpy(), log[["voltage", "load"]].to_numpy())
    assert expected.alarm.argmax() == 120
    for arguments in [
        (log,),
        (log.set_index("t"),),
        (log.to_dict("list"),),
        (tmp_path / "log.csv",),
        (log[["current", "speed"]], log[["load", "voltage"]]),
        (log, log),
    ]:
        np.testing.assert_allclose(design.run(*arguments).statistic, expected.statistic, rtol=1e-9)


def test_a_missing_column_is_named(design):
    with pytest.raises(synth.InputError, match="voltage"):
        design.run(recorded().drop(columns="voltage"))


def test_a_trace_becomes_a_frame_on_the_logs_index(design):
    log = recorded(bias_from=120).drop(columns="t")
    log.index = pd.date_range("2024-01-01", periods=len(log), freq="500ms")
    frame = design.run(log).to_frame()
    assert frame.alarm.idxmax() == pd.Timestamp("2024-01-01 00:01:00")


def test_results_are_short_and_keep_names_as_text(design):
    trace, case = design.run(recorded(bias_from=120)), design.case
    tabular = [design, design.simulate(runs=20), synth.check(case)]
    for each in (*tabular, trace, case, design.verify()):
        assert len(repr(each)) < 160
    for each in tabular:
        assert "&lt;b&gt;bias" in each._repr_html_() and "<b>" not in each._repr_html_()
    assert "from t = 60 s" in repr(trace)
    figure = trace.plot()
    np.testing.assert_array_equal(figure.axes[0].lines[0].get_ydata()[50:], trace.statistic[50:])
    pyplot.close(figure)


def test_a_design_is_proved_simulated_and_exported(design, tmp_path):
    assert design.verify().verdict == "proved"
    assert design.simulate(runs=20).to_frame().detection_rate[0] == 1
    design.export(tmp_path)
    assert (tmp_path / "node" / "parameters.bin").exists()
    assert synth.load(tmp_path).document() == design.document()
    with pytest.raises(synth.InputError, match="another design"):
        synth.design(design.case.replace({"detector.false_alarm_rate": 1e-3})).export(tmp_path)


def test_a_design_that_misses_its_requirements_is_exported_only_by_force(tmp_path):
    faint = [{"name": "faint", "steps": 60, "fault": ["1e-9 * (k >= 30)"]}]
    design = synth.design(motor(scenario=faint, requirements={"detection_rate": 0.99}))
    assert design.simulate(runs=20).verdict == "missed"
    with pytest.raises(synth.Infeasible, match="detection_rate"):
        design.export(tmp_path)
    assert not list(tmp_path.iterdir())
    with pytest.warns(synth.SynthWarning, match="rejected"):
        design.export(tmp_path, force=True)


@pytest.mark.parametrize("option", [{"number": "int"}, {"target": "z80"}, {"prefix": "1x"}, {"package": "x"}])
def test_an_unknown_option_of_export_is_refused(design, tmp_path, option):
    with pytest.raises(synth.InputError, match=next(iter(option))):
        design.export(tmp_path, **option)


def test_a_sweep_has_a_row_for_each_setting(design):
    rates = np.array([1e-1, 1e-6])
    frame = synth.sweep(design.case, {"detector.false_alarm_rate": rates}, runs=100).to_frame()
    np.testing.assert_allclose(frame.false_alarm_rate, rates, atol=0.02)


def test_a_frame_goes_from_identification_to_alarms():
    log = recorded(1500, bias_from=1300)
    case = synth.identify(log[:1000], inputs=["voltage", "load"], outputs=["speed", "current"])
    assert case.model.dt == 0.5
    alarm = synth.calibrate(case, log[:1000], false_alarm_rate=0.01).run(log[1000:]).alarm
    assert alarm[:300].mean() < 0.03 and alarm[300:].mean() > 0.95


def _dated(log):
    return log.drop(columns="t").set_index(pd.date_range("2024-01-01", periods=len(log), freq="500ms"))


@pytest.mark.parametrize(
    "form",
    [
        lambda log: log.to_dict(),
        lambda log: log.to_records(index=False),
        pa.table,
        lambda log: log.convert_dtypes().assign(note="text"),
        lambda log: log.astype({"speed": pd.SparseDtype(float)}),
        lambda log: log.assign(machine="left").set_index(["machine", "t"]),
    ],
)
def test_any_kind_of_table_gives_the_same_trace(design, form):
    log = recorded().drop(range(50, 55))
    with pytest.warns(synth.SynthWarning, match="5 samples missing"):
        np.testing.assert_allclose(design.run(form(log)).statistic, design.run(log).statistic, rtol=1e-9)


def test_text_among_numbers_is_refused_by_its_row(design):
    log = recorded().astype(object)
    log.loc[17, "speed"] = "Bad"
    with pytest.raises(synth.InputError, match="row 17, column 'speed'"):
        design.run(log)


def test_a_masked_reading_is_a_missing_one(design):
    y, u = (recorded()[names].to_numpy(copy=True) for names in (["speed", "current"], ["voltage", "load"]))
    y[70, 0] = 999
    assert not design.run(np.ma.masked_greater(y, 100), u).alarm.any()


@pytest.mark.parametrize(
    ("arguments", "doubt"),
    [
        (lambda log: [log.drop(columns="t").drop([60, 61])], "skips in one place"),
        (lambda log: [log.set_index("t").rename_axis(None)[::2]], "steps by 1,"),
        (lambda log: [_dated(log)[::2]] * 2, "steps by 1,"),
        (lambda log: [log, log[::-1]], "different indexes"),
        (lambda log: [log[["speed", "current"]]], "no inputs"),
    ],
)
def test_rows_that_the_labels_contradict_draw_a_warning_at_the_callers_line(design, arguments, doubt):
    with pytest.warns(synth.SynthWarning, match=doubt) as caught:
        design.run(*arguments(recorded()))
    assert caught[0].filename == __file__


def test_a_log_with_its_newest_row_first_keeps_its_dates(design):
    frame = design.run(_dated(recorded(bias_from=120))[::-1]).to_frame()
    assert frame.alarm.idxmax() == pd.Timestamp("2024-01-01 00:01:00")


@pytest.mark.parametrize(
    "spoilt",
    [
        lambda log: log.rename(columns={"voltage": "voltage_in"}),
        lambda log: log.assign(t=log.t * 1000),
        lambda log: log.assign(t=log.t * 7),
    ],
)
def test_a_remedy_can_be_pasted_into_the_call(design, spoilt):
    log = spoilt(recorded(bias_from=120))
    with pytest.raises(synth.InputError) as refusal:
        design.run(log)
    reading = json.loads(re.search(r"reading=(\{.*?\}+)", refusal.value.remedy)[1])
    assert design.run(log, reading=reading).alarm.argmax() == 120


def test_a_refusal_names_the_argument_of_the_call(design):
    with pytest.raises(synth.InputError, match=r"^false_alarm_rate: "):
        synth.calibrate(design.case, recorded(), false_alarm_rate=2.0)


def test_a_system_takes_the_plants_other_keys_and_a_faults_transfer_function():
    s = control.tf("s")
    fault = {"transfer": 3 / (s + 2)}
    model = synth.build_case(1 / (s + 1), dt=0.1, input_delay=0.5, outputs=["level"], fault=fault).model
    assert (model.delay, model.outputs) == ((5,), ("level",))
    assert model.C @ np.linalg.solve(np.eye(2) - model.A, model.Bf) == pytest.approx(1.5)
