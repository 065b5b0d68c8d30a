"""Logs that are not one row for each sample give the samples that they were made from."""

import io
import sys
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest
import scipy.io
from scipy.integrate import solve_ivp

import synth
from synth import InputError
from synth.case.signals import Log
from synth.logs.identification.reading import read_whole
from synth.logs.reading import delimited
from synth.logs.reading.memory import Frame
from synth.logs.reading.reader import LABEL, open_log
from synth.logs.samples import Grid
from tests.logs.support import as_csv, read, small_case
from tests.matlab import Object, save_v5, save_v73

NAMES, DT, STEPS = ["current", "speed", "volts"], 0.1, 120
T = np.round(DT * np.arange(STEPS), 9)
TRUTH = np.random.default_rng(0).normal(size=(STEPS, 3)).round(4)
SLOW_SPEED = np.where((np.arange(STEPS) % 10 > 0)[:, None] & [False, True, False], np.nan, TRUTH)


def samples(log, dt=None, **how):
    """As `identify` reads the log, which finds the sample time if none is given."""
    with open_log(log, NAMES, Log(**how)) as reader:
        recording, dt = read_whole(reader, ["volts"], dt)
    return recording.columns(recording.values), dt


def assert_reads(log, expected=TRUTH, **how):
    for dt in (None, DT):
        values, found = samples(log, dt, **how)
        np.testing.assert_array_equal(values, expected)
        assert found == DT


def messages(values=TRUTH, lags=(0, 0, 0), jitter=0.0):
    random = np.random.default_rng(1)
    return [
        (round(float(t + DT * (lag + random.uniform(-jitter, jitter))), 6), name, float(value))
        for t, row in zip(T, values, strict=True)
        for name, value, lag in zip(NAMES, row, lags, strict=True)
        if not np.isnan(value)
    ]


def table(tmp_path, rows, header="time,tag,value", form="{0},{1},{2}"):
    (tmp_path / "log.csv").write_text("\n".join([header, *(form.format(*row) for row in rows)]) + "\n")
    return tmp_path / "log.csv"


ORDERS = {
    "by time": (messages(), TRUTH),
    "by tag": (sorted(messages(), key=lambda row: row[1]), TRUTH),
    "newest first": (messages()[::-1], TRUTH),
    "each with its own stamp": (sorted(messages(lags=(0.1, 0.25, 0), jitter=0.08)), TRUTH),
    "overtaking": (messages(lags=(0.2, 0.1, 0), jitter=0.08), TRUTH),
    "a slow sensor": (messages(SLOW_SPEED), SLOW_SPEED),
    "other tags": ([row for each in messages() for row in (each, (each[0], "mode", "auto"))], TRUTH),
    "sent twice": (sorted(messages() + messages()[30:33]), TRUTH),
}


@pytest.mark.parametrize("chunk", [2**20, 500])
@pytest.mark.parametrize("order", ORDERS)
def test_long_tables(order, chunk, tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "CHUNK_BYTES", chunk)
    rows, expected = ORDERS[order]
    assert_reads(table(tmp_path, rows), expected)


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("Export of rig 7\nTagName;Quality;Timestamp;Value;Unit", "{1};Good;{0};{2};V"),
        ("wann,Messstelle,Messung", "{0},{1},{2}"),
        ("", "{0}\t{1}\t{2}"),
        ("name,_time,_value,_field", "rig,{0},{2},{1} [V]"),
    ],
)
def test_long_tables_under_other_headers(header, form, tmp_path):
    assert_reads(table(tmp_path, messages(), header, form))


def test_long_tables_in_memory_and_in_parquet(tmp_path):
    columns = dict(zip(("time", "tag", "value"), map(list, zip(*messages(), strict=True)), strict=True))
    pyarrow.parquet.write_table(pa.table(columns), tmp_path / "log.parquet")
    assert_reads(Frame(columns))
    assert_reads(tmp_path / "log.parquet")


def test_a_long_data_frame_gives_the_trace_of_the_wide_one():
    wide = pytest.importorskip("pandas").DataFrame(TRUTH, columns=["y1", "y2", "u1"]).assign(time=T)
    design = synth.design(small_case())
    with pytest.warns(UserWarning, match="gathered"):
        long = design.run(wide.melt("time")).to_frame()
    assert long.equals(design.run(wide).to_frame())


@pytest.mark.parametrize("nodes", ["ab", "12"])
def test_a_row_for_each_node(nodes, tmp_path):
    rows = [
        (t, node, row[i], row[2]) for t, row in zip(T, TRUTH, strict=True) for i, node in enumerate(nodes)
    ]
    path = table(tmp_path, rows, "time,node,reading_1,supply", "{},{},{},{}")
    columns = [f"{nodes[0]} reading_1", f"{nodes[1]}_reading_1", f"{nodes[0]} supply"]
    assert_reads(path, columns=dict(zip(NAMES, columns, strict=True)))


@pytest.mark.parametrize(
    ("header", "nodes", "lag"), [("node", "12", 0.03), ("id", "12", 0), ("room", ["hall", "attic", "den"], 0)]
)
def test_a_bare_column_of_several_nodes_is_refused_with_names_that_work(header, nodes, lag, tmp_path):
    rows = [
        (t + i * lag, node, row[i]) for t, row in zip(T, TRUTH, strict=True) for i, node in enumerate(nodes)
    ]
    path = table(tmp_path, rows, f"time,{header},heat")
    with pytest.raises(InputError, match=f"readings of {len(nodes)} nodes") as refusal:
        read(path, ["heat"])
    values = read(path, str(refusal.value).split('"')[1::2])[0]
    np.testing.assert_array_equal([column[~np.isnan(column)] for column in values.T], TRUTH.T[:2])


@pytest.mark.parametrize(
    ("header", "tag"),
    [("node", lambda k: 7), ("id", lambda k: k), ("id", lambda k: k % 16), ("valve", lambda k: "ab"[k % 2])],
)
@pytest.mark.parametrize("digits", [0, 1])
def test_one_node_a_counter_or_a_state_is_no_mixture(header, tag, digits, tmp_path):
    rows = [(round(t, digits), tag(k), TRUTH[k, 0]) for k, t in enumerate(T)]
    np.testing.assert_array_equal(
        read(table(tmp_path, rows, f"time,{header},heat"), ["heat"])[0], TRUTH[:, :1]
    )


@pytest.mark.parametrize("stamp", [str, lambda seconds: str(timedelta(0, (seconds + 7200) % 86400))])
def test_the_next_tag_of_a_whole_day_is_no_wrap(stamp, tmp_path):
    rows = [
        (stamp(720 * k), name, x) for name, xs in zip(NAMES, TRUTH.T, strict=True) for k, x in enumerate(xs)
    ]
    np.testing.assert_array_equal(samples(table(tmp_path, rows), 720)[0], TRUTH)


def test_a_tag_in_another_spelling_is_pointed_out(tmp_path):
    notes = read(table(tmp_path, [*messages(), (12, "Speed.", 1)]), NAMES)[2]
    assert "Rows tagged 'Speed.' are skipped" in notes[0]


@pytest.mark.parametrize(("lag", "noted"), [(0.1, False), (0.4, True)])
def test_readings_that_are_far_from_their_samples_draw_a_warning(lag, noted, tmp_path):
    with open_log(table(tmp_path, messages(lags=(0, lag, 0))), NAMES, Log()) as reader:
        read_whole(reader, ["volts"], DT)
    assert any("'speed' are moved by 0.04 s" in note for note in reader.notes) == noted


def test_stamps_too_coarse_to_tell_samples_apart(tmp_path):
    rows = [(int(t + 1e-6), name, value) for t, name, value in messages(SLOW_SPEED)]
    np.testing.assert_array_equal(samples(table(tmp_path, rows), DT)[0], SLOW_SPEED)


@pytest.mark.parametrize("seed", range(5))
def test_lost_messages_are_missing_and_an_input_holds_until_it_changes(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "CHUNK_BYTES", 200 + 500 * seed)
    expected = TRUTH.copy()
    expected[1:-1, seed % 2][np.random.default_rng(seed).random(STEPS - 2) < 0.15] = np.nan
    expected[:, 2] = np.repeat(TRUTH[::20, 2], 20)
    sent = expected.copy()
    sent[np.arange(STEPS) % 20 > 0, 2] = np.nan
    values = samples(table(tmp_path, sorted(messages(sent, (0, 0.1, 0.2), 0.05))), DT)[0]
    np.testing.assert_array_equal(values, expected)


def test_a_reading_of_bad_quality_is_missing(tmp_path):
    rows = [(*row, "Good" if row in messages(SLOW_SPEED) else "Bad") for row in messages()]
    assert_reads(table(tmp_path, rows, "time,tag,value,quality", "{0},{1},{2},{3}"), SLOW_SPEED)


def test_a_label_that_is_sent_when_it_changes(tmp_path):
    path = table(tmp_path, sorted([*messages(), (5.0, "fault", 1), (7.0, "fault", 0)]))
    with open_log(path, NAMES, Log(), [LABEL]) as reader:
        labels = np.concatenate(
            [steps.values[LABEL] for steps in Grid(reader, DT, {"volts": 0}).steps(reader)]
        )
    assert np.flatnonzero(labels).tolist() == list(range(50, 70))


@pytest.mark.parametrize(
    ("rows", "dt", "message"),
    [
        (
            [row for row in messages() if row[1] != "speed"],
            DT,
            "no column 'speed' among .*'current', 'volts'",
        ),
        ([*messages(), (12, "speed", "ERR")], DT, "line 362, column 'speed': 'ERR'"),
        (messages() * 2, DT, "line 362: the time goes back"),
        (messages(), 0.5, "sample time is 0.1 s but"),
    ],
)
def test_what_is_wrong_with_a_long_table_is_named(rows, dt, message, tmp_path):
    with pytest.raises(InputError, match=message):
        samples(table(tmp_path, rows), dt)


@pytest.mark.parametrize("chunk", [2**20, 200])
@pytest.mark.parametrize("lags", [(0, 0, 0), (0.1, 0.3, 0)])
def test_a_row_for_each_message(lags, chunk, tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "CHUNK_BYTES", chunk)
    rows = [
        (t, *(x if n == name else "" for n in NAMES)) for t, name, x in sorted(messages(SLOW_SPEED, lags))
    ]
    assert_reads(table(tmp_path, rows, "t,current,speed,volts", "{},{},{},{}"), SLOW_SPEED)


def test_a_long_table_streams(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "CHUNK_BYTES", 40)
    content = table(tmp_path, messages()[:90]).read_bytes()
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(stream := io.BytesIO(content)))
    with open_log(Path("-"), NAMES, Log()) as reader:
        for steps in Grid(reader, DT, {"volts": 0}).steps(reader):
            sent = content[: stream.tell()].count(b"\n") / 3
            assert sent < max(steps.rows.times[-1] / DT + 5, 12)


@pytest.mark.parametrize("chunk", [2**20, 6000])
def test_uneven_steps_are_resampled(chunk, tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "CHUNK_BYTES", chunk)
    t = np.append(0, np.cumsum(np.random.default_rng(2).uniform(0.03, 0.17, 600)))
    (tmp_path / "log.csv").write_text(as_csv(t=t, current=np.sin(t), speed=t, volts=-t))
    for stated in (None, DT):
        values, dt = samples(tmp_path / "log.csv", stated)
        even = dt * np.arange(int(t[-1] / dt) + 1)
        # A chord of length h leaves a sine by at most h^2 / 8.
        np.testing.assert_allclose(values, np.transpose([np.sin(even), even, -even]), atol=0.17**2 / 8)


def test_the_steps_of_a_solver_that_shortens_them_at_each_event(tmp_path):
    solved = [
        solve_ivp(lambda t, x: -40 * x, (k, k + 1), [1], max_step=DT, first_step=1e-5).t for k in range(9)
    ]
    calm = [
        solve_ivp(lambda t, x: -x, (9 * k, 9 * k + 9), [1], max_step=DT, first_step=1e-5).t for k in range(5)
    ]
    for t in (np.unique(np.concatenate(times)) for times in (solved, calm)):
        (tmp_path / "log.csv").write_text(as_csv(t=t, current=t, speed=t, volts=t))
        for stated in (None, DT):
            values, dt = samples(tmp_path / "log.csv", stated)
            np.testing.assert_allclose(values[:, 0], dt * np.arange(int(t[-1] / dt + 1e-6) + 1), atol=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_even_samples_under_jittery_stamps_are_not_resampled(seed, tmp_path):
    t = T + DT * np.random.default_rng(seed).uniform(-0.3, 0.3, STEPS)
    (tmp_path / "log.csv").write_text(as_csv(t=t, **dict(zip(NAMES, TRUTH.T, strict=True))))
    np.testing.assert_array_equal(samples(tmp_path / "log.csv", DT)[0], TRUTH)


def workbook(path, **sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "stamp",
    [float, lambda t: datetime(2024, 2, 29, 23, 59, 55) + timedelta(seconds=t), lambda t: timedelta(0, t)],
)
def test_a_workbook_with_a_title_units_and_other_sheets(stamp, tmp_path):
    rows = [
        [None, stamp(t), *(None if np.isnan(x) else x for x in row)]
        for t, row in zip(T, SLOW_SPEED, strict=True)
    ]
    data = [["Rig 7", 2024], [], [None, "Time", *NAMES], [None, None, "A", "rad/s", "V"], *rows]
    assert_reads(workbook(tmp_path / "log.xlsx", notes=[["speed", 3]], data=data), SLOW_SPEED)


def test_choosing_a_sheet(tmp_path):
    sheets = {
        "a": [NAMES, [1, 2, 3]],
        "b": [["time", "tag", "value"], *messages()],
        "c": [NAMES, [1, "x", 3]],
    }
    path = workbook(tmp_path / "log.xlsx", **sheets)
    assert read(path, NAMES)[2] == ["Only sheet 'a' is read. Pass --sheet for 'b', 'c'."]
    assert_reads(path, sheet="b")
    for sheet, message in {"c": "sheet 'c', row 2, column 'speed'", "d": "no sheet 'd'"}.items():
        with pytest.raises(InputError, match=message):
            read(path, NAMES, sheet=sheet)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(InputError, match="cannot be read as a workbook"):
        read(path, NAMES)


def mdf(path, *groups):
    asammdf = pytest.importorskip("asammdf")
    with asammdf.MDF() as file:
        for t, channels, *conversion in groups:
            options = {"conversion": conversion[0]} if conversion else {}
            file.append([asammdf.Signal(x, t, name=name, **options) for name, x in channels.items()])
        file.save(path)
    return path


def test_mdf_channels_at_other_rates(tmp_path):
    path = mdf(
        tmp_path / "log.mf4",
        (T[::10] + 0.003, {"speed": TRUTH[::10, 1]}),
        (T, {"current": TRUTH[:, 0]}),
        (np.arange(5 * STEPS) * DT / 5, {"volts": np.repeat(TRUTH[:, 2], 5)}),
    )
    assert_reads(path, SLOW_SPEED)
    np.testing.assert_array_equal(samples(path, 7.0, time="none")[0], SLOW_SPEED)
    np.testing.assert_array_equal(samples(path, 10 * DT)[0][:12], TRUTH[::10])


def test_mdf_text_values_and_equal_names(tmp_path):
    t, codes = T[:3], np.array([0, 1, 255], dtype=np.uint8)
    path = mdf(
        tmp_path / "log.mf4",
        (t, {"state": codes}, {"val_0": 0, "text_0": b"Off", "val_1": 1, "text_1": b"On"}),
        (t, {"level": codes}, {"val_0": 255, "text_0": b"SNA", "default_addr": {"a": 0.5, "b": 10}}),
        (t, {"flow": codes}),
        (t, {"flow": codes / 2}),
    )
    expected = [[0, 10, 0], [1, 10.5, 0.5], [255, np.nan, 127.5]]
    for column in ("flow@4", "5"):
        np.testing.assert_array_equal(
            read(path, ["state", "level", "flow"], columns={"flow": column})[0], expected
        )
    with pytest.raises(InputError, match='--map "flow=flow@'):
        read(path, ["flow"])


def signals(*rows):
    return np.array(list(rows), dtype=[("values", object), ("label", object), ("blockName", object)])


@pytest.mark.parametrize("save", [scipy.io.savemat, save_v73])
def test_what_simulink_saves(save, tmp_path):
    current, speed, volts = TRUTH.T
    ports = signals((current, "<current>", "m/Out1"), (speed, "speed", "m/Out2"), (volts, "", "m/volts"))
    save(tmp_path / "ports.mat", {"yout": {"time": T, "signals": ports}})
    save(tmp_path / "untimed.mat", {"tout": T, "yout": {"time": np.zeros(0), "signals": ports}})
    blocks = {
        name: {"time": T[::n], "signals": {"values": x[::n], "label": ""}, "blockName": "m/To Workspace"}
        for name, x, n in zip(NAMES, TRUTH.T, (1, 10, 1), strict=True)
    }
    save(tmp_path / "blocks.mat", blocks | {"tout": T[::7], "model": Object("ss") if save is save_v73 else 1})
    assert_reads(tmp_path / "ports.mat")
    assert_reads(tmp_path / "untimed.mat")
    assert_reads(tmp_path / "blocks.mat", SLOW_SPEED)


@pytest.mark.parametrize("save", [save_v5, save_v73])
def test_matlab_objects_are_not_read_as_numbers(save, tmp_path):
    save(tmp_path / "log.mat", {"speed": Object("timeseries"), "data": Object("table"), "volts": TRUTH[:, 2]})
    np.testing.assert_array_equal(read(tmp_path / "log.mat", ["volts"])[0], TRUTH[:, 2:])
    with pytest.raises(InputError, match=r"'speed' is a MATLAB timeseries object.*speed.Time"):
        read(tmp_path / "log.mat", ["speed"])
    with pytest.raises(InputError, match=r"no column 'current', and .* is a MATLAB"):
        read(tmp_path / "log.mat", ["current"])
