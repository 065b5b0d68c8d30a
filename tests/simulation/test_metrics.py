from dataclasses import replace

import numpy as np
import pytest

from synth.case.scenarios import Script
from synth.monitor import Trace
from synth.simulation.metrics import Scorer
from synth.simulation.runs import Runs

FAULT = "..xxx...xx.."


def block(rows, part):
    """Runs from a picture: a digit is an alarm that names that fault, x one that names none."""
    marks = np.array([list(row[part]) for row in rows])
    active = np.array([mark == "x" for mark in FAULT[part]])
    fault = np.outer(active, [0, 2.0])
    alarm = marks != "."
    trace = Trace(
        alarm=alarm,
        sent=alarm,
        residual=np.zeros((*alarm.shape, 0)),
        statistic=0.5 + alarm,
        threshold=np.ones(alarm.shape),
        fault_estimate=np.tile(fault + np.array([0, 0.5]), (len(rows), 1, 1)),
        isolated=np.select([marks == "0", marks == "1"], [0, 1], -1),
        suspended=np.zeros_like(alarm),
        extras={},
        isolates=True,
    )
    script = Script(fault[:, :0], fault, fault[:, :0], "uniform", {}, settled=active)
    return Runs(script, trace.residual, None, trace)


def test_an_alarm_that_is_held_while_suspended_has_a_figure_of_its_own():
    runs, scorer = block(["xxx........."], slice(None)), Scorer(1, 2)
    runs.trace.suspended[0, 1:5] = True
    scorer.add(runs)
    false, held = (scorer.tally().ratios[name] for name in ("false_alarm_rate", "held_alarm_rate"))
    assert (false.a, false.b, held.a, held.b) == (1, 8, 2, 12)


@pytest.mark.parametrize("cuts", [[0, 12], [0, 1, 3, 5, 6, 12], list(range(13))])
def test_figures_counted_by_hand(cuts):
    healthy = ["x...........", ".....xx.....", "............"]
    faulty = ["x..x111.111.", "..0.....xx..", "............"]
    scorer = Scorer(3, 2)
    for part in map(slice, cuts, cuts[1:]):
        scorer.add(block(healthy, part), block(faulty, part))
    tally = scorer.tally()
    assert {name: ratio.a / ratio.b for name, ratio in tally.ratios.items()} == pytest.approx(
        {
            "false_alarm_rate": 3 / 36,
            "runs_with_false_alarm": 2 / 3,
            "send_rate": 3 / 36,
            "suspended_rate": 0,
            "held_alarm_rate": 0,
            "detection_rate": 2 / 3,
            "chance_detection_rate": 1 / 3,
            "detection_delay": 0.5,
            "missed_alarm_rate": (1 + 2 + 5) / 15,
            "clearing_delay": (2 + 1) / 6,
            "faulty_send_rate": 11 / 36,
            "estimate_rmse": 0.25,
            "isolation_rate": 1 / 3,
            "wrong_isolation_rate": 1 / 3,
            "isolation_delay": 2,
        }
    )
    assert (tally.verdicts, tally.healthy_peak) == ((1, 1, 0, 1), 1.5)


def test_a_random_fault_is_missed_only_where_it_acted():
    healthy, faulty = (
        block(rows, slice(None)) for rows in (["." * 12] * 2, ["..1.........", "....1......."])
    )
    present = np.array([[mark == "x" for mark in row] for row in ("..x.........", "...xx...x...")])
    scorer = Scorer(2, 2)
    scorer.add(healthy, replace(faulty, fault=present[..., None] * [0, 2.0], present=present))
    ratios = scorer.tally().ratios
    assert ratios["missed_alarm_rate"].proportion().value == pytest.approx(2 / 4)
    assert ratios["detection_delay"].mean().value == pytest.approx(1)
    assert ratios["estimate_rmse"].mean().value == pytest.approx(0.25)
