import numpy as np
import pytest

import synth
from synth.contract import Effort
from synth.methods.residual_bank.isolation import Isolation, amplitudes
from synth.simulation.runs import play
from synth.simulation.scenarios import with_step
from tests.analysis.plants import textbook
from tests.support import exact_design


def test_a_fault_is_named_only_once_all_others_are_ruled_out():
    fired = np.array([[[1, 0, 0], [0, 1, 0], [0, 1, 0], [0, 1, 0], [1, 1, 1]]], dtype=bool)
    suspects, isolated = Isolation(1 - np.eye(3), memory=3, runs=1).advance(fired)
    assert isolated[0].tolist() == [-1, 2, 2, -1, -1]
    assert suspects[0].sum(axis=1).tolist() == [2, 1, 1, 2, 0]


@pytest.mark.parametrize("fault", range(7))
def test_faults_of_the_minimum_amplitude_are_isolated(fault):
    design = exact_design("three_tank")
    backdrop = design.case.tables.scenario[0].model_copy(update={"disturbance": ("extreme",)})
    for sign in (1, -1):
        size = sign * amplitudes(design)[1][fault].max()
        named = play(design, with_step(backdrop, design.model, fault, size, 60), 200, fault).trace.isolated
        assert (named[:, -1] == fault).mean() >= 0.99
        assert np.isin(named[:, 60:], (fault, -1)).all()


def test_no_wrong_fault_is_named_whatever_its_size_and_shape():
    design = synth.design(textbook("fditools_guide_ex8_ex11", detector={"method": "residual-bank"})[0])
    backdrop = exact_design("three_tank").case.tables.scenario[0]
    for fault, size in np.ndindex(3, 6):
        texts = tuple(f"10^({size} - 2) * sin(k^2 / 90)" if it == fault else "0" for it in range(3))
        scenario = backdrop.model_copy(
            update={"input": ("sin(k)",), "fault": texts, "disturbance": ("extreme",)}
        )
        named = set(play(design, scenario, 10, 0).trace.isolated.ravel())
        assert named <= {fault, -1} and (size < 5 or fault in named)


def test_faults_that_look_alike_are_ambiguous():
    plant, fault = {"A": 0.5, "C": 1}, {"D": [[1, 2]]}
    design = synth.design(
        synth.build_case(plant, fault=fault, noise={"R": 1e-4}, detector={"method": "residual-bank"})
    )
    assert design.run(np.ones(20)).ambiguous[design.parameters.envelope.start.samples :].all()
    table = next(
        it for it in design.method.exhibits(design, Effort(0, 0)) if it.title == "Minimum amplitudes"
    )
    assert table.rows[0][2:4] == ("none", "f2")
