"""The bank names no wrong fault in any plant within the tolerances."""

from functools import cache

import numpy as np
import pytest

import verify
from synth.case.case import with_keys
from synth.contract import Effort
from tests.methods.tolerant.plants import SERVO, TRIGGERS, watch

PLANT = SERVO.but(
    C=np.eye(3).tolist(), D=[[0]] * 3, Dd=[[0, 0], [0, 0], [0, 1]], bound=[0.002, 0.02], sensor_gain={2: 0.01}
)
FAULTS = {
    "names": ["driver", "speed", "current"],
    "B": [[0, 0, 0], [0, 0, 0], ["1 / La", 0, 0]],
    "D": [[0, 0, 0], [0, 1, 0], [0, 0, 1]],
}


@cache
def bank(trigger):
    channel = {"loss_probability": 0.1}
    return PLANT.design("residual-bank", fault=FAULTS, trigger=TRIGGERS[trigger], channel=channel)


@pytest.mark.parametrize("trigger", range(3))
@pytest.mark.parametrize("fault", range(3))
def test_no_fault_of_any_size_or_shape_is_misnamed(trigger, fault):
    random, k, places = np.random.default_rng(fault), np.arange(150), PLANT.corners(6)[:, None]
    shapes = np.array([np.ones(150), np.sin(k**2 / 90), random.normal(size=150)])[np.arange(len(places)) % 3]
    signal = shapes * 10 ** random.uniform(-2, 4, (len(places), 1)) * (k > 20)
    u, d = 3 * np.sin(k / 10)[:, None], PLANT.disturbances(random, len(places), 150, "extreme")
    y = PLANT.respond(places, u, d, fault=signal * (fault == 0))
    y[..., fault] += signal * (fault > 0)
    for link in (None, random):
        trace = watch(bank(trigger), y, u, random=link)
        assert not trace.alarm[:, :21].any() and set(trace.isolated.ravel()) == {-1, fault}


def test_a_group_is_proved_to_ignore_its_own_fault_alone():
    document = bank(0).document()
    assert verify.check(document).verdict == "proved"
    ignored = document["parameters"]["relations"]["ignored"]
    edited = with_keys(
        document, {"parameters.relations.ignored": [ignored[0], ignored[2], ignored[1], ignored[3]]}
    )
    assert "no fault misnamed" in {claim.name for claim in verify.check(edited).failures}


def test_a_given_structure_and_decoupling_are_kept():
    detector = {"method": "residual-bank", "structure": [[0, 1, 1], [1, 0, 1]], "decouple": [1]}
    design, random = PLANT.design(fault=FAULTS, detector=detector), np.random.default_rng(0)
    assert verify.check(design.document()).verdict == "proved"
    assert design.parameters.relations.ignored == ((0,), (1,))
    places, u = PLANT.corners()[:, None], np.ones((60, 1))
    y = PLANT.respond(places, u, PLANT.disturbances(random, len(places), 60) * [1000, 1])
    assert not watch(design, y, u).alarm.any()


def test_the_report_lists_what_is_covered():
    covered, isolation, signals, _ = bank(0).method.exhibits(bank(0), Effort(0, 0))
    assert covered.rows[0] == ("Ra", pytest.approx(1.08), pytest.approx(1.32), "constant")
    assert [row[0] for row in signals.rows] == ["u1", "y1", "y2", "y3"]
    assert [row[0] for row in isolation.rows] == FAULTS["names"]
