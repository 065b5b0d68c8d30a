import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

import synth
from synth.logs.reading import delimited
from synth.logs.replay.episodes import Score
from synth.network.packets import design_id, encode, transmit
from tests.logs.support import as_csv, response, results, saved, small_case
from tests.support import cli

STEPS = 200
T = np.round(0.1 * np.arange(STEPS), 1)
FAULTY = (T >= 10) & (T < 12)
Y, U = response(STEPS, 0)
Y[FAULTY, 0] += 5
LOG = as_csv(t=T, u1=U, y1=Y[:, 0], y2=Y[:, 1])


@pytest.fixture(scope="module")
def design():
    return synth.design(small_case(settings={"freeze": True, "threshold": 30}))


@pytest.fixture
def run(design, tmp_path):
    def command(text, *options, design=design):
        (tmp_path / "log.csv").write_text(text)
        return cli("run", saved(design, tmp_path / "design"), tmp_path / "log.csv", *options)

    return command


def assert_same(found, trace, rows=slice(None)):
    for key in ("alarm", "sent", "statistic", "threshold"):
        np.testing.assert_allclose(found[key], getattr(trace, key)[rows], rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize(
    "method", ["kalman", "imm", "tobit", "attack-robust", "diagnostic-observer", "residual-bank"]
)
def test_every_method_replays_as_in_python(method, run, monkeypatch):
    monkeypatch.setattr(delimited, "CHUNK_BYTES", 1000)
    design = synth.design(small_case(method))
    found = results(run(LOG, design=design).stdout)
    assert_same(found, design.run(Y, U))
    assert found["alarm"][FAULTY].any()


def test_episodes_score_plot_and_page(run, tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "CHUNK_BYTES", 300)
    files = {
        name: tmp_path / f"out.{suffix}"
        for name, suffix in [("episodes", "txt"), ("plot", "png"), ("html", "html")]
    }
    options = [word for name, path in files.items() for word in (f"--{name}", path)]
    log = as_csv(t=T, u1=U, y1=Y[:, 0], y2=Y[:, 1], state=np.where(FAULTY, "leak", "normal"))
    shown = run(log, "-o", tmp_path / "out.csv", "--label", "state", *options).stdout
    assert files["episodes"].read_text() == "start,end,first_row,rows,fault\n10,11.9,101,20,first\n"
    assert "False alarms: 0 of 180" in shown
    assert "found: 1 of 1, median delay 0 s" in shown
    assert files["plot"].read_bytes().startswith(b"\x89PNG")
    assert "<svg" in files["html"].read_text("utf-8")


def test_a_missing_reading_does_not_end_an_episode(run, tmp_path):
    y = Y.copy()
    y[110] = np.nan
    run(
        as_csv(t=T, u1=U, y1=y[:, 0], y2=y[:, 1]),
        "-o",
        tmp_path / "out.csv",
        "--episodes",
        tmp_path / "alarms.csv",
    )
    assert (tmp_path / "alarms.csv").read_text().splitlines()[1:] == ["10,11.9,101,20,first"]


@pytest.mark.parametrize("block", [1, 3, 12])
def test_the_score_does_not_depend_on_the_blocks(block):
    faulty, alarm = (np.array(list(text)) == "1" for text in ("011101111010", "100100101000"))
    score = Score()
    for start in range(0, 12, block):
        score.advance(alarm[start : start + block], faulty[start : start + block])
    assert (score.faults, score.delays, score.false_alarms, score.median_delay) == (3, {2: 1, 1: 1}, 1, 1.5)


@pytest.mark.parametrize("block", [1, 2, 5, 14])
def test_the_tail_of_a_true_alarm_is_told_from_other_false_alarms(block):
    faulty, alarm = (np.array(list(text)) == "1" for text in ("00110000110000", "01111101001101"))
    score = Score()
    for start in range(0, 14, block):
        score.advance(alarm[start : start + block], faulty[start : start + block])
    assert (score.false_alarms, score.lingering) == (7, 2)


def test_the_longest_episode_is_listed_however_late(run, tmp_path):
    y = Y.copy()
    y[4:100:4, 1] += 5
    shown = run(as_csv(t=T, u1=U, y1=y[:, 0], y2=y[:, 1]), "-o", tmp_path / "out.csv").stdout
    assert "the other 5" in shown
    assert ["10", "11.9", "first", "101", "20"] in [line.split() for line in shown.splitlines()]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--label", "y22"), "Did you mean 'y2'?"),
        (("--map", "y1=Y22"), '--map "y1=y2"'),
        (("--map", "level=y1"), 'comes first: "y1=level"'),
        (("--time-unit", "sec"), "--time-unit: 'sec'"),
        (("--decimal", "comma"), "a point or a comma"),
        (("--scale", "y1=abc"), "--scale: unknown name"),
        (("-o", "results.parquet"), "written as CSV"),
    ],
)
def test_a_wrong_option_is_named_with_its_remedy(run, options, message):
    outcome = run(LOG, *options)
    assert outcome.exit_code == 2
    assert message in outcome.stderr


def test_a_gap_is_missing_readings_and_gives_no_rows(design, run):
    kept = (T < 4.15) | (T > 4.65)
    outcome = run(as_csv(t=T[kept], u1=U[kept], y1=Y[kept, 0], y2=Y[kept, 1]))
    assert_same(results(outcome.stdout), design.run(np.where(kept[:, None], Y, np.nan), U), kept)
    assert "5 samples missing" in outcome.stderr


def test_after_a_long_gap_the_detector_starts_afresh(design, run):
    found = results(run(as_csv(t=T + 86400 * (T >= 15), u1=U, y1=Y[:, 0], y2=Y[:, 1])).stdout)
    assert_same({key: column[150:] for key, column in found.items()}, design.run(Y[150:], U[150:]))


def test_an_empty_input_holds_its_value(design, run):
    sparse = np.where(np.arange(STEPS) % 20, np.nan, U)
    outcome = run(as_csv(u1=sparse, y1=Y[:, 0], y2=Y[:, 1]))
    assert_same(results(outcome.stdout), design.run(Y, U))
    assert "'u1' is empty in 190 of 200 rows" in outcome.stderr


def test_columns_are_mapped_and_scaled(design, run):
    log = as_csv(u1=U, level=100 * (Y[:, 0] - 2), y2=Y[:, 1])
    outcome = run(log, "--map", "y1=level", "--scale", "y1=1/100", "--offset", "y1=2")
    assert_same(results(outcome.stdout), design.run(Y, U))


def test_a_refusal_leaves_earlier_results_and_the_log_alone(run, tmp_path):
    (tmp_path / "out.csv").write_text("earlier")
    assert run(LOG + "20,x,1,1\n", "-o", tmp_path / "out.csv").exit_code == 2
    assert (tmp_path / "out.csv").read_text() == "earlier"
    (tmp_path / "link.csv").symlink_to(tmp_path / "log.csv")
    assert run(LOG, "-o", tmp_path / "link.csv").exit_code == 2
    assert (tmp_path / "log.csv").read_text() == LOG


def test_standard_input_answers_each_row_before_the_next(design, tmp_path):
    command = [sys.executable, "-m", "synth", "run", saved(design, tmp_path), "-"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        header, *rows = LOG.splitlines(keepends=True)
        process.stdin.write(header)
        answers = ""
        for row in rows:
            process.stdin.write(row)
            process.stdin.flush()
            answers += "".join(process.stdout.readline() for _ in range(1 if answers else 2))
    assert process.returncode == 0
    assert_same(results(answers), design.run(Y, U))


def test_memory_does_not_grow_with_the_log(design, tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "CHUNK_BYTES", 2**15)
    header, body = as_csv(u1=U, y1=Y[:, 0], y2=Y[:, 1]).split("\n", 1)
    peaks = []
    for copies in (20, 20, 400):
        (tmp_path / "log.csv").write_text(header + "\n" + body * copies)
        tracemalloc.start()
        assert (
            cli("run", saved(design, tmp_path), tmp_path / "log.csv", "-o", tmp_path / "out.csv").exit_code
            == 0
        )
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 300_000  # One more column of numbers would be 600,000.


class TestPackets:
    @pytest.fixture
    def design(self):
        trigger = {"kind": "send-on-delta", "delta": 0.5, "max_interval": 10}
        return synth.design(small_case(settings={"freeze": True, "threshold": 30}, trigger=trigger))

    @pytest.fixture
    def receive(self, design, tmp_path):
        (tmp_path / "inputs.csv").write_text(as_csv(u1=np.tile(U, 2)))
        known = ("--known", tmp_path / "inputs.csv")
        return lambda stream: cli("run", saved(design, tmp_path), "-", *known, input=stream)

    def packets(self, design, identifier=None):
        trace = design.run(Y, U)
        return [
            encode(each) for each in transmit(identifier or design_id(design), Y, trace.sent, trace.alarm)
        ]

    def test_bytes_give_the_alarms_of_the_full_log(self, design, receive):
        found, trace = results(receive(b"".join(self.packets(design))).stdout), design.run(Y, U)
        steps = np.flatnonzero(trace.sent)[-1] + 1
        assert trace.alarm.any() and not trace.sent.all()
        np.testing.assert_array_equal(
            [found["alarm"], found["sent"]], [trace.alarm[:steps], trace.sent[:steps]]
        )

    def test_loss_noise_and_a_restart_are_reported(self, design, receive):
        packets = self.packets(design)
        outcome = receive(b"".join([*packets[:5], b"noise", *packets[6:], *packets]))
        for note in ("sequence of packets: 1.", "intact packet: 5.", "The node started again"):
            assert note in outcome.stderr
        assert results(outcome.stdout)["alarm"].sum() == 2 * FAULTY.sum()

    def test_another_designs_packets_are_refused(self, design, receive):
        assert "another design" in receive(b"".join(self.packets(design, 7))).stderr

    def test_a_table_of_packets(self, design, run):
        trace = design.run(Y, U)
        y = np.where(trace.sent[:, None], Y, np.nan)
        found = results(
            run(as_csv(u1=U, y1=y[:, 0], y2=y[:, 1], alarm=trace.alarm), "--packets", design=design).stdout
        )
        np.testing.assert_array_equal([found["alarm"], found["sent"]], [trace.alarm, trace.sent])
