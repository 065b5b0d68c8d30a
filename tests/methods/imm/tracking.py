"""Variations on the bundled tracking case."""

import synth
from synth.case.schema import Scenario
from tests.support import bundled_design


def tracking(changes):
    return synth.design(bundled_design("tracking").case.replace(changes))


def scenario(**changes):
    """The paper's experiment: a dropout at k = 25, and a fault of 20 in actuator 1 from k = 45."""
    paper = bundled_design("tracking").case.tables.scenario[2]
    return Scenario(**paper.model_dump(exclude_none=True) | changes)
