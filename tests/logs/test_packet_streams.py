"""`synth run` as the gateway of a compiled node."""

import numpy as np
import pytest

import synth
from synth.network.alarm import Reason
from tests.export.field import ONSET, STEPS, Field, radio, relinked
from tests.export.support import STORED
from tests.logs.support import as_csv, results, saved
from tests.support import bundled_design, cli


class Gateway:
    def __init__(self, design, folder):
        self.ends, self.folder = Field("vehicle", folder / "c", design), saved(design, folder)
        (self.run,) = self.ends.runs(1)
        self.known = folder / "known.csv"
        self.known.write_text(as_csv(steering=self.run.stimulus.u[:, 0]))

    def __call__(self, packets, known=True):
        outcome = cli("run", self.folder, "-", *["--known", self.known] * known, input=b"".join(packets))
        assert outcome.exit_code == 0, outcome.stderr
        found = results(outcome.stdout)
        return found | {"k": np.round(found["t"] / self.ends.design.model.dt), "notes": outcome.stderr}


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    return Gateway(relinked(bundled_design("vehicle"), channel__latency=3), tmp_path_factory.mktemp("new"))


def assert_right(found):
    assert not found["alarm"][found["k"] < ONSET].any() and found["alarm"][found["k"] > ONSET + 20].all()
    assert found["k"][-1] > STEPS - 10


def test_packets_are_put_in_order(gateway):
    packets = gateway.ends.sent(gateway.run)
    arrivals = radio(packets, delay=(0, 3), repeats=0.1)
    found = gateway(packet for k in sorted(arrivals) for packet in arrivals[k])
    for column in ("alarm", "sent", "statistic"):
        np.testing.assert_array_equal(found[column], gateway(packets)[column])


def test_rows_begin_at_the_first_packet(gateway):
    found = gateway(gateway.ends.sent(gateway.run)[300:])
    assert_right(found)
    assert 300 <= found["k"][0] < 306 and found["suspended"].sum() <= 2 and "Gaps" not in found["notes"]


@pytest.mark.parametrize("counted", [False, True])
def test_a_restarted_node_is_found_again_in_the_log_of_inputs(gateway, counted):
    found = gateway(gateway.ends.sent(gateway.run, restarts={300, 700}, down=7, counted=counted))
    assert_right(found)
    assert found["suspended"].sum() < 60 and "started again" in found["notes"]
    assert set(found["reason"]) >= {Reason.WATCHING, Reason.STARTING, Reason.CLOCK}


def test_a_replay_adds_no_rows(gateway):
    packets = gateway.ends.sent(gateway.run)
    found = gateway(packets + packets[:200])
    assert_right(found)
    assert len(found["k"]) <= STEPS and "dropped" in found["notes"]


def test_a_log_of_other_inputs_suspends(gateway, tmp_path):
    (tmp_path / "other.csv").write_text(as_csv(steering=0.5 * gateway.run.stimulus.u[:, 0]))
    stream = b"".join(gateway.ends.sent(gateway.run))
    outcome = cli("run", gateway.folder, "-", "--known", tmp_path / "other.csv", input=stream)
    assert not results(outcome.stdout)["alarm"].any() and "could not be matched" in outcome.stderr


def test_packets_of_version_1_suspend_when_a_restart_loses_the_rows(tmp_path):
    stored = Gateway(synth.load(STORED / "vehicle"), tmp_path)
    found = stored(stored.ends.sent(stored.run, restarts={300}))
    assert (
        not found["alarm"].any()
        and found["suspended"][305:].all()
        and "could not be matched" in found["notes"]
    )


@pytest.mark.parametrize("trigger", [{"trigger.send_inputs": True}, {"trigger.kind": "alarm"}])
def test_some_packets_need_no_log_of_inputs(trigger, tmp_path):
    alone = Gateway(synth.design(bundled_design("vehicle").case.replace(trigger)), tmp_path)
    packets = alone.ends.sent(alone.run, restarts={300}, down=0)
    found = alone(packets, known=False)
    # Nothing tells how long the node was silent before it restarted, so those steps get no rows.
    unheard = next(k for k, packet in enumerate(packets[299::-1]) if packet)
    assert_right(found | {"k": found["k"] + unheard})
