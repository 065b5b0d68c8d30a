"""Whatever the link does, a healthy plant raises no alarm and a real alarm is not lost."""

import binascii
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import synth
from synth.export.stimulus import Stimulus
from synth.monitor import Monitor
from synth.network.alarm import Reason
from synth.network.packets import Receiver, decode, encode
from tests.export.field import ONSET, STEPS, Field, radio, relinked
from tests.export.support import NAMES, STORED, assert_check_passes
from tests.methods.cross_check.support import block, calibrated
from tests.support import CASES, bundled_design

LATENCY, RUNS = 3, 20
UP, OVERDUE, RECOVERING = range(3)
HEALTHY, FAULTY = slice(ONSET), slice(ONSET + 60, None)


@pytest.fixture(scope="module")
def field(tmp_path_factory):
    @cache
    def build(name, number=None, **changes):
        design = bundled_design(name)
        if name in ("cell", "tracking"):  # Their own verdicts flicker during a fault, even on a clean link.
            changes |= {"detector__release": 12 if name == "cell" else 8}
        if changes.get("trigger__kind"):
            keys = {key.replace("__", "."): value for key, value in changes.items()}
            design = synth.design(design.case.replace(keys | {"trigger.max_interval": None}))
        elif changes:
            design = relinked(design, **changes)
        built = Field(name, tmp_path_factory.mktemp(name), design, number)
        return built, built.runs(RUNS)

    return build


def stormy(ends, run, seed):
    """Delay, reordering, repeats and loss; restarts of each side and an update, before and in the fault."""
    random = np.random.default_rng(seed)
    times = [random.permutation(ks) + random.integers(20, size=3) for ks in ([90, 240, 390], [680, 750, 820])]
    node, gateway, updates = (set(ks.tolist()) for ks in np.transpose(times))
    packets = ends.sent(run, restarts=node, updates=updates, counted=seed % 2 == 0)
    arrivals = radio(packets, random, delay=(0, LATENCY), loss=0.05, repeats=0.1)
    return ends.seen(arrivals, run.inputs, restarts=gateway, updates=updates)


def assert_survives(ends, runs):
    seen = [stormy(ends, run, seed) for seed, run in enumerate(runs)]
    clean = [ends.seen(radio(ends.sent(run)), run.inputs) for run in runs]
    watched, usual = (
        np.concatenate([each.alarm[HEALTHY][each.suspended[HEALTHY] == 0] for each in link])
        for link in (seen, clean)
    )
    if ends.design.method.certain_amplitudes and not ends.design.model.noisy:
        assert not any(each.alarm[HEALTHY].any() for each in seen)
        assert all(len(each.rises) == 1 for each in seen)
    # Alarms of a windowed test come in bursts, so this many runs pin the rate only to a factor.
    assert watched.mean() <= 2 * max(usual.mean(), 0.001)
    starting = ONSET * len(runs) - len(usual)  # Each of the three restarts may cost as much as the start.
    assert len(watched) > 0.8 * (len(usual) - 3 * starting)
    for each in seen:
        assert each.alarm[FAULTY].all()


@pytest.mark.parametrize("name", NAMES)
def test_every_case_survives_everything_at_once(field, name):
    assert_survives(*field(name, channel__latency=LATENCY))


def test_so_does_a_cross_check_fitted_to_logs(tmp_path):
    ends, runs = Field("block", tmp_path, relinked(calibrated(), channel__latency=LATENCY)), []
    for seed in range(RUNS):
        y, u = block(STEPS, 10 + seed)
        y[ONSET:, 2] += 2
        runs.append(ends.run_of(Stimulus(y, u, {})))
    assert_survives(ends, runs)


def test_so_does_fixed_point(field):
    assert_survives(*field("vehicle", "fixed", channel__latency=LATENCY))


@pytest.mark.parametrize("name", ["vehicle", "ltv_sensors", "tracking"])
def test_delay_within_the_latency_only_postpones_what_python_finds_on_a_clean_link(field, name):
    ends, (run, *_) = field(name, channel__latency=LATENCY)
    seen = ends.seen(radio(ends.sent(run), delay=(0, LATENCY), repeats=0.3), run.inputs)
    given = run.stimulus
    trace = Monitor(ends.design, lossy=True).advance(given.y[None], given.u, given.signals).of_run(0)
    assert trace.alarm.any()
    np.testing.assert_array_equal(seen.alarm[LATENCY:], trace.alarm[:-LATENCY])
    np.testing.assert_array_equal(seen.reason[LATENCY:], trace.reason[:-LATENCY])


@pytest.mark.parametrize("name", ["vehicle", "ltv_sensors"])
def test_later_packets_suspend_and_say_so(field, name):
    ends, (run, *_) = field(name, channel__latency=LATENCY)
    seen = ends.seen(radio(ends.sent(run), delay=(LATENCY + 3, LATENCY + 3)), run.inputs)
    assert not seen.alarm[HEALTHY].any()
    assert (seen.reason[HEALTHY] == Reason.LATE).mean() > 0.9


@pytest.mark.parametrize("name", ["vehicle", "three_tank"])
def test_a_steady_delay_is_found_again_after_either_side_restarts(field, name):
    ends, runs = field(name, channel__latency=LATENCY)
    for run in runs[:5]:
        seen = ends.seen(radio(ends.sent(run, restarts={150}), delay=(2, 2)), run.inputs, restarts={350})
        assert not seen.alarm[HEALTHY].any() and seen.alarm[FAULTY].all()
        assert seen.suspended.mean() < 0.1


def test_scheduled_values_are_paired_as_before_a_restart(field):
    ends, runs = field("ltv_sensors", channel__latency=LATENCY)
    seen = [
        ends.seen(radio(ends.sent(r, restarts={150}), delay=(2, 2)), r.inputs, restarts={350}) for r in runs
    ]
    assert np.mean([each.alarm[HEALTHY] for each in seen]) <= 0.002
    assert all(each.alarm[FAULTY].all() for each in seen)


def test_heavy_loss_at_its_onset_does_not_raise_a_fault_twice(field):
    ends, runs = field("vehicle")
    for seed, run in enumerate(runs):
        assert (
            len(ends.seen(radio(ends.sent(run), np.random.default_rng(seed), loss=0.3), run.inputs).rises)
            == 1
        )


@pytest.mark.parametrize("steering", ["0.2 * sin(0.003*k)", "0.1 * (k > 500)"])
def test_an_input_that_hardly_moves_is_not_taken_for_proof_of_the_pairing(field, steering):
    """Under the worst disturbance, an error of 0.1% in the input is enough for an alarm."""
    ends, _ = field("vehicle", channel__latency=LATENCY)
    for seed, run in enumerate(ends.runs(10, input=[steering])):
        packets, random = ends.sent(run, restarts={100}), np.random.default_rng(seed)
        jittery = ends.seen(radio(packets, random, delay=(0, LATENCY)), run.inputs, restarts={200})
        assert not jittery.alarm[HEALTHY].any() and jittery.suspended.mean() < 0.1
        slower = radio([b""] * 300 + packets[300:], delay=(LATENCY + 2, LATENCY + 2)) | radio(packets[:300])
        assert not ends.seen(slower, run.inputs).alarm[HEALTHY].any()


def test_a_node_whose_inputs_are_only_near_the_gateway_s_is_watched(field):
    ends, runs = field("vehicle", channel__latency=LATENCY)
    for seed, run in enumerate(runs[:5]):
        random = np.random.default_rng(seed)
        measured = run.inputs + random.uniform(-1e-4, 1e-4, run.inputs.shape).astype("f4")
        packets = ends.sent(replace(run, inputs=measured), restarts={100})
        seen = ends.seen(radio(packets, random, delay=(0, 2)), run.inputs)
        assert not seen.alarm[HEALTHY].any() and seen.alarm[FAULTY].all() and seen.suspended.mean() < 0.1


def test_a_late_first_packet_is_no_restart(field):
    ends, (run, *_) = field("vehicle")
    first, *others = ends.sent(run)
    arrivals = radio([b"", *others])
    arrivals[3] = [first]
    assert not ends.seen(arrivals, run.inputs).alarm[HEALTHY].any()


def test_an_alarm_in_a_backlog_is_not_lost(field):
    ends, (run, *_) = field("battery")
    y = run.y.copy()
    y[120, 0] += 50
    packets = ends.sent(replace(run, y=y))
    arrivals = radio(packets[:100] + [b""] * 41 + packets[141:])
    arrivals[140] = list(filter(None, packets[100:141]))
    assert ends.seen(arrivals, run.inputs).alarm[140]


@pytest.mark.parametrize("drift", [-0.004, 0.004])
def test_a_drifting_clock_suspends_briefly(field, drift):
    """The gateway reads the true input at its own ticks, and takes one packet from its queue at each."""
    ends, runs = field("vehicle")
    for run in runs:
        packets, queue, arrivals = ends.sent(run), [], []
        samples = (0.5 + np.arange(STEPS - 10) * (1 + drift)).astype(int)
        for before, now in zip([-1, *samples], samples, strict=False):
            queue += filter(None, packets[before + 1 : now + 1])
            arrivals.append([queue.pop(0)] if queue else [])
        seen = ends.seen(arrivals, run.inputs[samples])
        assert not seen.alarm[samples < ONSET].any() and seen.alarm[-1]
        assert np.isin(seen.reason, [Reason.LATE, Reason.CLOCK, Reason.OTHER_INPUTS]).any()
        assert seen.suspended.mean() < 0.4


@pytest.mark.parametrize("name", ["vehicle", "ltv_sensors"])
def test_a_missing_input_suspends(field, name):
    ends, (run, *_) = field(name, channel__latency=LATENCY)
    inputs = run.inputs.copy()
    inputs[200:260, -1] = np.nan
    seen = ends.seen(radio(ends.sent(run)), inputs)
    assert (seen.reason[200 + LATENCY : 260 + LATENCY] == Reason.NO_INPUT).all()
    assert not seen.alarm[200:300].any() and not seen.suspended[280:].any()


def test_a_node_that_tests_says_when_it_lacks_an_input(field):
    ends, (run, *_) = field("tracking", channel__latency=LATENCY)
    inputs = run.inputs.copy()
    inputs[200:260] = inputs[700:760] = np.nan
    seen = ends.seen(radio(ends.sent(replace(run, inputs=inputs))), run.inputs)
    assert (seen.reason[200 + LATENCY : 260 + LATENCY] == Reason.NODE_SUSPENDED).all()
    assert not seen.alarm[200:300].any() and seen.alarm[FAULTY].all()


def test_a_node_that_does_not_know_its_input_is_still_watched(field):
    ends, (run, *_) = field("vehicle")
    seen = ends.seen(radio(ends.sent(replace(run, inputs=0 * run.inputs))), run.inputs)
    assert not seen.suspended[5:].any() and seen.rises[0] in range(ONSET, ONSET + 5)


@pytest.mark.parametrize(("name", "number"), [("vehicle", "float32"), ("three_tank", "fixed")])
def test_a_gateway_without_inputs_gets_them_from_the_packets(field, name, number, tmp_path):
    ends, runs = field(name, number, channel__latency=LATENCY, trigger__send_inputs=True)
    blind = np.full_like(runs[0].inputs, np.nan if number == "float32" else -(2**31))
    for seed, run in enumerate(runs):
        random = np.random.default_rng(seed)
        seen = ends.seen(radio(ends.sent(run), random, delay=(0, LATENCY), loss=0.05), blind)
        assert not seen.alarm[HEALTHY].any() and seen.alarm[FAULTY].all() and seen.suspended.mean() < 0.2
    assert_check_passes(ends.firmware, tmp_path, "check", "OPTIMISE=")


@pytest.mark.parametrize("name", NAMES)
def test_the_alarm_outlives_the_node(field, name):
    ends, (run, *_) = field(name, channel__latency=LATENCY)
    seen = ends.seen(radio(ends.sent(run)[:700]), run.inputs)
    assert seen.alarm[FAULTY].all()
    assert seen.link[-1] == OVERDUE and seen.suspended[-1] and seen.reason[-1] == Reason.OVERDUE


@pytest.mark.parametrize("counted", [False, True])
@pytest.mark.parametrize("name", ["battery", "vehicle"])
def test_old_packets_are_ignored(field, name, counted):
    ends, (run, *_) = field(name, channel__latency=LATENCY)
    packets = ends.sent(run, restarts={300} if counted else (), counted=counted)
    seen = ends.seen(radio(packets[:700] + packets[:200]), run.inputs)
    assert seen.alarm[FAULTY].all() and (seen.link[720:] == OVERDUE).all()


def test_a_gateway_that_has_restarted_still_knows_old_packets(field):
    ends, (run, *_) = field("battery", channel__latency=LATENCY)
    packets = ends.sent(run, counted=True)
    seen = ends.seen(radio(packets[:700] + packets[:200]), run.inputs, restarts={700})
    assert seen.alarm[FAULTY].all() and (seen.link[700:] == OVERDUE).all()


@pytest.mark.parametrize("name", ["battery", "tracking"])
def test_a_cleared_flag_is_contradicted(field, name):
    ends, runs = field(name, channel__latency=LATENCY)
    outputs = len(ends.design.model.outputs)
    for run in runs:
        packets = ends.sent(run)
        assert not ends.seen(radio(packets, loss=0.05), run.inputs).contradicted.any()
        cleared = [packet and encode(replace(decode(packet, outputs), alarm=False)) for packet in packets]
        seen = ends.seen(radio(cleared), run.inputs)
        assert not seen.contradicted[HEALTHY].any() and seen.contradicted[ONSET:].any()
    given = run.stimulus
    received = Receiver(outputs).receive([decode(packet, outputs) for packet in cleared if packet], STEPS)
    trace = Monitor(ends.design, lossy=True).receive(received, given.u)
    assert trace.extras["contradicted"].argmax() + LATENCY == seen.contradicted.argmax()


def test_packets_of_version_1_are_still_understood(field):
    ends, (run, *_) = field("vehicle")
    packets = ends.sent(run)
    bodies = [bytes([p[0], p[1] & 0x07 | 0x10]) + p[2:20] if p else b"" for p in packets]
    old = [body and body + binascii.crc_hqx(body, 0xFFFF).to_bytes(2, "little") for body in bodies]
    np.testing.assert_array_equal(ends.seen(radio(old), run.inputs), ends.seen(radio(packets), run.inputs))


def test_a_stored_design_keeps_its_packets_and_waits_after_a_restart(tmp_path):
    ends = Field("vehicle", tmp_path, synth.load(STORED / "vehicle"))
    for k, run in enumerate(ends.runs(5), 200):
        packets = ends.sent(run, restarts={k + 200})
        seen = ends.seen(radio(packets), run.inputs, restarts={k, ONSET + 50}, keeps=False)
        assert {(len(packet), packet[1]) for packet in packets if packet} == {(22, 0x10)}
        assert not seen.alarm[HEALTHY].any() and seen.reason[k + 10] == Reason.STARTING
        assert seen.alarm[ONSET + 20] and seen.alarm[-1]


@pytest.mark.parametrize(("name", "number"), [("vehicle", None), ("three_tank", "fixed"), ("tracking", None)])
def test_a_node_that_reports_only_alarms(field, name, number, tmp_path):
    changes = {"tracking": {"trigger__theta": None}, "three_tank": {"tolerances": None}}.get(name, {})
    ends, runs = field(name, number, trigger__kind="alarm", channel__latency=LATENCY, **changes)
    assert_check_passes(ends.firmware, tmp_path, "check", "OPTIMISE=")
    assert_survives(ends, runs)
    packets = ends.sent(runs[0])
    assert {len(packet) for packet in packets} == {0, 11}
    if name == "vehicle":
        assert np.mean([bool(packet) for packet in packets[HEALTHY]]) <= 0.02


def test_a_restart_of_such_a_node_does_not_end_an_alarm_that_took_long_to_raise(field):
    ends, (run, *_) = field("vehicle", None, trigger__kind="alarm", detector__persistence=80)
    assert len(ends.seen(radio(ends.sent(run, restarts={750})), run.inputs).rises) == 1


def test_reporting_only_alarms_is_as_sensitive_as_a_periodic_link(field):
    ends, runs = field("vehicle", None, trigger__kind="alarm", channel__latency=LATENCY)
    periodic = synth.design(synth.read_case(CASES / "vehicle.toml").replace({"trigger.kind": "periodic"}))
    assert ends.design.document()["parameters"] == periodic.document()["parameters"]
    given = runs[0].stimulus
    ours, theirs = ends.design.run(given.y, given.u), periodic.run(given.y, given.u)
    np.testing.assert_array_equal([ours.alarm, ours.suspended], [theirs.alarm, theirs.suspended])
    np.testing.assert_array_equal(ours.sent, [bool(packet) for packet in ends.sent(runs[0])])
