"""Each claim of an attack-robust design can fail, and no parameter can be edited unnoticed."""

import copy
from functools import cache

import numpy as np
import pytest

import verify
from tests.methods.attack_robust.plants import battery, claims, designed, document, random_tables


def _coupled(x0_bound, **settings):
    tables = random_tables(1, faults=2, outputs=5, direct=1, radius=0.7)
    tables["plant"]["x0_bound"] = x0_bound
    tables["channel"] = {"attack_probability": 0.1, "attack_bound": 0.5}
    tables["trigger"] = {"kind": "send-on-delta", "delta": 0.3, "max_interval": 4}
    return designed(tables, **settings)


MAKERS = {
    "battery": battery,
    "gated": lambda: _coupled(1e6),
    "compensated": lambda: _coupled(0.1, defence="compensated", estimator="noise"),
    "published": lambda: battery(0.02, variant="published", horizon=6),
}


@cache
def original(name):
    return document(MAKERS[name]())


def failures(name, path, change):
    edited = holder = copy.deepcopy(original(name))
    *tables, key = path.split(".")
    for table in tables:
        holder = holder[table]
    holder[key] = np.asarray(change(np.array(holder[key]))).tolist()
    return {claim.name for claim in verify.check(edited).failures}


def times(factor):
    return lambda values: values * factor


def nudged(values):
    """The largest entry, changed by 5%."""
    values = values.astype(float)
    values.flat[np.abs(values).argmax()] *= 1.05
    return values


@pytest.mark.parametrize("name", MAKERS)
def test_the_designs_are_proved(name):
    assert verify.check(original(name)).verdict == "proved"


@pytest.mark.parametrize("key", ["N", "S1", "G", "As", "Bs", "Cs", "Ds", "L", "W", "x0"])
@pytest.mark.parametrize("part", ["node", "estimator"])
def test_no_filter_matrix_can_be_edited(part, key):
    assert failures("gated", f"parameters.{part}.{key}", nudged)


@pytest.mark.parametrize(
    ("name", "path", "change", "claim"),
    [
        ("gated", "parameters.T", lambda T: T[::-1], "block structure"),
        ("gated", "parameters.S", lambda S: S + np.eye(5) * (np.arange(5) == 3), "block structure"),
        ("battery", "model.Bd", nudged, "disturbance decoupled"),
        ("gated", "model.Dd", nudged, "disturbance decoupled"),
        ("battery", "certificates.C22", times(0), "rank condition"),
        ("battery", "parameters.node.L", times(10), "no unstable zero"),
        ("battery", "parameters.node.L", times(10), "detector stable"),
        ("battery", "parameters.node.Sg", times(0.99), "residual covariance"),
        ("battery", "parameters.node.W", times(0.99), "residual covariance"),
        ("battery", "parameters.noise_floor", lambda floor: floor + 0.1, "residual covariance"),
        ("battery", "parameters.threshold", times(0.9999), "false-alarm rate"),
        ("battery", "parameters.threshold", times(1.01), "false-alarm rate"),
        ("gated", "parameters.startup", lambda samples: samples - 1, "start-up"),
        ("gated", "parameters.recovery", lambda samples: samples - 1, "recovery"),
        ("battery", "parameters.estimator.As", nudged, "estimator structure"),
        ("battery", "parameters.estimator.L", times(-1), "estimator stable"),
        ("gated", "parameters.estimation.qf", times(1.1), "estimator covariance"),
        ("gated", "parameters.estimation.levels", times(0.9), "isolation levels"),
        ("battery", "parameters.estimation.gate", times(1.1), "gate"),
        ("battery", "parameters.estimation.patience", times(2), "gate"),
        ("compensated", "parameters.compensation.Y", times(0.99), "measurement bound"),
        ("compensated", "parameters.compensation.fault_bound", times(2), "measurement bound"),
        ("compensated", "parameters.compensation.u_centre", lambda u: u + 100, "measurement bound"),
        ("compensated", "parameters.tau", times(2), "measurement bound"),
        ("compensated", "parameters.compensation.rmse", times(0.999), "error bound"),
        ("compensated", "parameters.compensation.alpha", times(0.9), "error bound"),
        ("compensated", "parameters.compensation.beta", times(0.9), "error bound"),
        ("compensated", "parameters.compensation.fault_step", times(2), "error bound"),
        ("compensated", "parameters.rho", times(2), "error bound"),
        ("compensated", "certificates.error_bound.lags", lambda lags: lags // 20, "error bound"),
        ("compensated", "case.trigger.max_interval", times(2), "error bound"),
        ("published", "parameters.K1", times(0.92), "gains minimise the bounds"),
        ("published", "parameters.K2", nudged, "gains minimise the bounds"),
        ("published", "parameters.K3", nudged, "gains minimise the bounds"),
        ("published", "parameters.P2", nudged, "bounds follow the paper"),
        ("published", "parameters.Pf", nudged, "bounds follow the paper"),
        ("published", "parameters.xh", nudged, "bounds follow the paper"),
        ("published", "parameters.tau", nudged, "settings"),
        ("published", "parameters.rho", nudged, "settings"),
        ("published", "parameters.b1", nudged, "settings"),
        ("published", "parameters.threshold", nudged, "settings"),
        ("published", "model.Dd", lambda Dd: Dd + 1, "paper's model"),
    ],
)
def test_each_claim_can_fail(name, path, change, claim):
    assert claim in failures(name, path, change)


def test_a_fault_along_the_disturbance_is_not_detectable():
    edited = copy.deepcopy(original("battery"))
    edited["model"] |= {"Bf": [[0.6], [0.3], [0.3]], "Df": [[0.0]] * 3}
    assert "fault voltage_fault detectable" in {claim.name for claim in verify.check(edited).failures}


def test_unstable_last_gains_are_reported():
    edited = copy.deepcopy(original("published"))
    edited["parameters"]["K1"][-1] = [[2.0]]
    verdicts = {claim.name: claim.verdict for claim in verify.check(edited).claims}
    assert verdicts["last gains stable"] == "refuted"
    assert claims(MAKERS["published"]())["last gains stable"].verdict == "proved"


def test_the_battery_s_fault_cannot_be_inverted_but_a_generic_one_can():
    # The fault reaches the outputs through 1 + 1 / (z + 0.6026).
    assert "loses rank at z = -1.6026," in claims(battery())["fault inversion"].statement
    assert "has full column rank" in claims(designed(random_tables(0)))["fault inversion"].statement


@pytest.mark.parametrize(
    ("name", "path", "change"),
    [
        ("battery", "parameters.n1", times(5)),
        ("battery", "certificates.state_units", times(0)),
        ("compensated", "parameters.compensation.alpha", times(10)),
        ("published", "parameters.K2", lambda K: K[1:]),
        ("published", "parameters.tau", times(0)),
    ],
)
def test_damage_is_named(name, path, change):
    with pytest.raises(verify.Malformed, match=path):
        failures(name, path, change)
