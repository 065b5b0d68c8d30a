import json
import subprocess
import sys
from functools import cache

import numpy as np
import pytest

import synth
import verify
from tests.support import CASES, bundled_design, cli, refuted
from verify.luenberger import algorithm_one, symbolic_proof

VARIANTS = {
    "given gain": {"detector.L": np.zeros((3, 2))},
    "windowed": {
        "detector.threshold": "lmi",
        "trigger.kind": "send-on-delta",
        "trigger.delta": 1,
        "noise": {"Q": [1e-6, 1e-6], "R": [1e-2, 1e-4]},
    },
}


@cache
def stored(variant):
    vehicle = synth.read_case(CASES / "vehicle.toml")
    design = synth.design(vehicle.replace(VARIANTS[variant])) if variant else bundled_design("vehicle")
    return json.dumps(design.document())


def edited(key, change, variant=None):
    """The design with the value at a dotted key multiplied by `change`, or put through it."""
    document = holder = json.loads(stored(variant))
    *path, last = key.split(".")
    for part in path:
        holder = holder[part]
    holder[last] = change(holder[last]) if callable(change) else (np.array(holder[last]) * change).tolist()
    return document


EDITS = [
    ("parameters.gamma1", 0.99, "gamma1 LMI", None),
    ("parameters.gamma2", 0.99, "gamma2 LMI", None),
    ("parameters.gamma2", -1, "gamma2 LMI", None),
    ("parameters.gamma_d", 0.99, "gamma_d bound", None),
    ("parameters.gamma_d", 1.01, "gamma_d attained", None),
    ("parameters.gamma_d", 0, "gamma_d bound", None),
    ("parameters.W", 1.05, "gamma1 LMI", None),
    ("parameters.W", 0.95, "W optimal", None),
    ("parameters.L", 1.01, "L optimal", None),
    ("parameters.L", 1.01, "Luenberger condition on F", None),
    ("parameters.F", 1.001, "Luenberger condition on F", None),
    ("parameters.F", 3, "observer stable", None),
    ("parameters.O", 1.001, "Luenberger condition on O", None),
    ("parameters.N", 1.001, "Luenberger condition on N", None),
    ("parameters.Q", 1.001, "Luenberger condition on Q", None),
    ("parameters.V", 1.001, "Luenberger condition on N", None),
    ("parameters.T", 1.001, "T and V admissible", None),
    ("parameters.V", [1, 0], "T and V admissible", None),
    ("certificates.gamma1.P", -1, "gamma1 LMI", None),
    ("certificates.gamma1.beta", -1, "gamma1 LMI", None),
    ("certificates.riccati.X", 1.01, "L optimal", None),
    ("case.trigger.delta", 1.1, "gamma2 LMI", None),
    ("case.trigger.omega", [[1, 0], [0, -1]], "gamma1 LMI", "windowed"),
    ("case.plant.A", 1.0001, "model follows from case", None),
    ("model.A", 2, "plant stable", None),
    ("parameters.post_filter.L0", 1.01, "post-filter", "given gain"),
    ("parameters.post_filter.combined.O", 1.001, "post-filter", "given gain"),
    ("parameters.post_filter.combined.W", 1.001, "post-filter", "given gain"),
    ("certificates.unfiltered.P", -1, "post-filter", "given gain"),
    ("case.detector.L", lambda L: (np.array(L) + 1).tolist(), "T and V admissible", "given gain"),
    ("certificates.noise_entry", 0.99, "noise sources", "windowed"),
    ("parameters.window_terms.disturbance_energy", 0.999, "window terms", "windowed"),
    ("parameters.window_terms.trigger_level", 0.999, "window terms", "windowed"),
    ("case.detector.false_alarm_rate", 0.5, "window terms", "windowed"),
    ("certificates.gamma1.beta", 0.99, "gamma1 LMI", "windowed"),
]


@pytest.mark.parametrize("variant", [None, *VARIANTS])
def test_every_claim_is_proved(variant):
    assert {claim.verdict for claim in verify.check(json.loads(stored(variant))).claims} == {"proved"}


@pytest.mark.parametrize(("key", "change", "claim", "variant"), EDITS)
def test_an_edit_refutes_its_claim(key, change, claim, variant):
    assert claim in refuted(edited(key, change, variant))


def test_an_unseen_unstable_mode_refutes_detectability():
    document = edited("model.A", lambda _: [[0.5, 0], [0, 1.5]])
    document["model"]["C"] = [[1, 0], [0, 0]]
    assert "plant detectable" in refuted(document)


def test_a_fault_that_enters_nowhere_is_not_detectable():
    document = edited("model.Bf", 0)
    document["model"]["Df"] = [[0], [0]]
    name = "fault steering_offset detectable"
    assert {name, f"{name} at zero frequency"} <= refuted(document)


@pytest.mark.parametrize("wrong", range(4))
def test_the_symbolic_proof_rejects_a_wrong_construction(wrong):
    def construction(*symbols):
        return tuple(-part if i == wrong else part for i, part in enumerate(algorithm_one(*symbols)))

    assert symbolic_proof() and symbolic_proof(construction).verdict == "refuted"


def test_a_gain_without_a_certificate_is_undecided_and_blocks_only_the_threshold_that_needs_it():
    for variant, verdict in ((None, "proved"), ("windowed", "undecided")):
        verification = verify.check(edited("parameters.gamma1", lambda _: None, variant))
        assert [claim.name for claim in verification.claims if claim.verdict == "undecided"] == ["gamma1 LMI"]
        assert verification.verdict == verdict


def test_the_window_threshold_is_not_called_a_guarantee():
    verification = verify.check(json.loads(stored("windowed")))
    assert any("no guarantee" in text for text in verification.assumed) and verification.simulated


def test_calibrated_thresholds_are_listed_as_empirical():
    document = json.loads(stored(None))
    assert not verify.check(document).simulated
    assert "empirical, not proved" in verify.check(document | {"calibration": {"samples": 9}}).simulated[0]


def test_the_command_exits_1_and_names_the_claim(tmp_path):
    (tmp_path / "design.json").write_text(json.dumps(edited("parameters.gamma2", 0.99)))
    result = cli("verify", tmp_path)
    assert result.exit_code == 1
    assert any("gamma2 LMI" in line and "refuted" in line for line in result.output.splitlines())


def test_the_command_loads_no_optimiser_and_none_of_the_synthesis(tmp_path):
    (tmp_path / "design.json").write_text(stored(None))
    command = [sys.executable, "-X", "importtime", "-m", "synth", "verify", tmp_path]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert "flint" in loaded
    assert not loaded & {"cvxpy", "control", "scipy.optimize", "numba", "synth.numerics", "synth.methods"}


def places(holder):
    """Every table's keys, and the first entry of every list."""
    for key in holder if isinstance(holder, dict) else range(min(len(holder), 1)):
        yield holder, key
        if isinstance(holder[key], dict | list):
            yield from places(holder[key])


def test_damage_anywhere_is_malformed_or_judged():
    document, random = json.loads(stored("windowed")), np.random.default_rng(0)
    damage = [None, "text", float("nan"), float("inf"), 1e308, -1, 0, True, [], [[]], [[1.0]], {}, 10**400]
    outcomes = set()
    for holder, key in list(places(document)):
        original, holder[key] = holder[key], damage[random.integers(len(damage))]
        try:
            verification = verify.check(document)
            json.dumps(verification.document(), allow_nan=False)
            outcomes.add(verification.verdict)
        except verify.Malformed:
            outcomes.add("malformed")
        holder[key] = original
    assert {"malformed", "refuted"} <= outcomes


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("method", "envelope", "method must be one of"),
        ("method", "kalman", "case.detector.method"),
        ("parameters.L", None, "parameters.L is missing"),
        ("case.detector.threshold", "LMI", "case.detector.threshold must be one of"),
        ("parameters.L", [[1.0]], "parameters.L is 1x1 but must be 3x2"),
        ("parameters.gamma1", float("nan"), "parameters.gamma1 must be a finite number"),
        ("model.A", [[1, 2], [3]], "model.A must be a matrix"),
        ("certificates.gamma1", None, "certificates.gamma1 is missing"),
    ],
)
def test_malformed_names_the_key(key, value, message):
    with pytest.raises(verify.Malformed, match=message):
        verify.check(edited(key, lambda _: value))
