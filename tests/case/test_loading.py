import control
import numpy as np
import pytest

import synth
from synth.case.schedule import schedule
from synth.case.schema import MAX_STATES
from tests.support import CASES

VEHICLE = (CASES / "vehicle.toml").read_text()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("delta = 0.01", "detla = 0.01", r"trigger\.detla: unknown key\. Did you mean 'delta'"),
        ("[trigger]", "[triger]", "Did you mean 'trigger'"),
        ("window = 20", "windw = 20", r"detector\.windw.*Did you mean 'window'"),
        ("method =", "mehtod =", "Did you mean 'method'"),
        ('"diagnostic-observer"', '"diagnostic_observer"', "Did you mean 'diagnostic-observer'"),
        ('"relative"', '"relativ"', r"trigger\.kind.*Did you mean 'relative'"),
        ('"uniform-common"', '"uniform-comon"', "Did you mean 'uniform-common'"),
        ("D = [[0, 0, 1], [0, 0, 0]]", "D = [[0, 1], [0, 0]]", r"disturbance\.D.*2x2 but must be 2x3"),
        ("bound = [0.2, 0.1, 0.15]", "bound = [0.2, 0.1]", r"disturbance\.bound.*1x2 but must be 1x3"),
        ("bound = [0.2,", "bound = [-0.2,", r"disturbance\.bound.*negative"),
        ("0.6333", "nan", r"plant\.A: entry \(1, 1\) is nan"),
        ("0.6333", '"1/0"', r"plant\.A: entry \(1, 1\) is inf"),
        ("0.6333", "true", r"plant\.A.*not a number"),
        ("0.6333, ", "", r"plant\.A: row 2 has 2 entries but row 1 has 1"),
        (
            "omega = [[1, 0], [0, 1]]",
            "omega = [[1, 2], [2, 1]]",
            r"trigger\.omega.*not positive definite.*-1",
        ),
        ("omega = [[1, 0], [0, 1]]", "omega = [[1, 0.5], [0, 1]]", r"trigger\.omega.*not symmetric"),
        ("delta = 0.01", "delta = 1", r"trigger\.delta: 1 is outside \[0, 1\)"),
        ("delta = 0.01", "delta = -0.1", r"trigger\.delta"),
        ("delta = 0.01", 'delta = "0.01 * k"', r"trigger\.delta.*cannot depend on k"),
        ('kind = "relative"\n', "", r"trigger\.delta.*periodic"),
        ("max_interval = 6", "max_interval = 0", r"trigger\.max_interval"),
        ("dt = 0.1", "dt = 0", r"plant\.dt"),
        ("dt = 0.1", "dt = 0,1", r"line \d+: `dt = 0,1.*not valid TOML.*decimal point"),
        ("dt = 0.1", "dt = .1", "digit on each side"),
        ("dt = 0.1", "dt = 0.1;", "Remove the semicolon"),
        ("dt = 0.1", "dt = 0.1\ndt = 0.2", "each key once"),
        ("dt = 0.1", "% sample time", "comment with #"),
        ("dt = 0.1", "dt = 1/10", "expressions go in quotes"),
        ("dt = 0.1", 'dt = "100 ms"', "leave units out"),
        ("dt = 0.1", 'dt = "1e-1 +"', "Use numbers, names"),
        ("dt = 0.1", 'dt = "np.sqrt(0.01)"', "Name functions alone"),
        ("dt = 0.1", "Ts = 0.1", r"plant\.Ts: unknown key\. Write it as dt in \[plant\]"),
        ('"relative"', "\u201crelative\u201d", "straight quotes"),
        ("omega = [[1, 0], [0, 1]]", "omega = [1 0; 0 1]", "Put MATLAB text in quotes"),
        ("omega = [[1, 0], [0, 1]]", r'omega = "data\omega.csv"', "path with /"),
        ("omega = [[1, 0], [0, 1]]", 'omega = "omega.xlsx"', r"A matrix file is \.csv"),
        ("omega = [[1, 0], [0, 1]]", 'omega = "eye(2)"', "Write the entries out"),
        ("D = [[0, 0, 1], [0, 0, 0]]", "Dd = [[0, 0, 1], [0, 0, 0]]", r"as D in \[disturbance\]"),
        ("window = 20", "x0 = [1, 1]", r"detector\.x0.*belongs in \[plant\]"),
        ("window = 20", "steps = 20", r"belongs in \[\[scenario\]\]"),
        ("window = 20", 'evaluation = "cusum"', "with the method kalman or .*tobit"),
        ("window = 20", "window = 2.5", "must be a whole number"),
        ("[plant]", 'method = "kalman"\n[plant]', r"belongs in \[detector\]\."),
        ("names =", "name =", "Did you mean 'names'"),
        ("[fault]", "[[fault]]", "single brackets"),
        ('input = ["0"]', 'input = ["step(t)"]', "A comparison is a step"),
        ('input = ["0"]', 'input = ["(t > 1) & (t < 2)"]', "Write and, or"),
        ('input = ["0"]', 'input = ["0", "1"]', r"scenario\.1\.input: 2 expressions for 1"),
        ('input = ["0"]', 'input = ["1/k"]', r"scenario\.1\.input.*not finite"),
        ('"slalom"', '"straight"', "used twice"),
        ("[plant]", "[parameters]\nk = 3\n[plant]", r"parameters\.k: k is the step"),
        ("[plant]", '[parameters]\na = "b"\nb = "a"\n[plant]', "a needs b needs a"),
        ("[plant]", "format = 2\n[plant]", "format"),
    ],
)
def test_a_mistake_names_the_file_the_key_and_the_remedy(tmp_path, old, new, message):
    assert old in VEHICLE
    path = tmp_path / "mine.toml"
    path.write_text(VEHICLE.replace(old, new, 1), "utf-8")
    with pytest.raises(synth.InputError, match=message) as refusal:
        synth.read_case(path)
    assert str(refusal.value).startswith(str(path))
    assert refusal.value.remedy


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_case_reads_the_same_in_any_encoding(tmp_path, encoding):
    text = VEHICLE.replace('"vehicle"', '"véhicule"').replace("\n", "\r\n")
    (tmp_path / "case.toml").write_bytes(text.encode(encoding))
    expected = synth.read_case(CASES / "vehicle.toml").resolved() | {"name": "véhicule"}
    assert synth.read_case(tmp_path / "case.toml").resolved() == expected


def test_a_code_page_that_would_be_misread_is_refused(tmp_path):
    (tmp_path / "case.toml").write_bytes(VEHICLE.replace('"vehicle"', '"машина"').encode("cp1251"))
    with pytest.raises(synth.InputError, match="Save it as UTF-8"):
        synth.read_case(tmp_path / "case.toml")


def test_the_physical_vehicle_samples_to_the_papers_matrices():
    physical, printed = (
        synth.read_case(CASES / f"{name}.toml").model for name in ("vehicle_physical", "vehicle")
    )
    for symbol in "ABCD":
        np.testing.assert_allclose(getattr(physical, symbol), getattr(printed, symbol), atol=6e-5)


def test_replacing_a_parameter_moves_what_depends_on_it():
    plant = {"A": "[a 1; 0 b]", "C": [1, 0]}
    case = synth.build_case(plant, parameters={"a": "b / 2", "b": 0.8})
    assert case.replace({"parameters.b": 0.4}).model.A.tolist() == [[0.2, 1], [0, 0.4]]
    assert case.model.A.tolist() == [[0.4, 1], [0, 0.8]]


def test_another_method_brings_its_own_defaults():
    def case(method):
        return synth.build_case({"A": 0.5, "C": 1}, detector={"method": method, "persistence": 2})

    changed = case("kalman").replace({"plant.A": 0.5}).replace({"detector.method": "residual-bank"})
    assert changed.resolved() == case("residual-bank").resolved()


def test_a_bound_on_no_disturbance_is_refused():
    with pytest.raises(synth.InputError, match="no disturbance enters"):
        synth.build_case({"A": 0.5, "C": 1}, disturbance={"bound": 0.1})


@pytest.mark.parametrize(
    ("plant", "doubtful"),
    [
        ({"A": -0.5}, True),
        ({"A": [[0, 1], [0, -3]]}, True),
        ({"A": -0.5, "time": "discrete"}, False),
        ({"A": [[0.9, 0], [0, -0.5]]}, False),
        ({"A": [[0, 1], [0, 0]]}, False),
    ],
)
def test_a_forgotten_continuous_shows(plant, doubtful):
    C = np.ones(len(np.atleast_2d(plant["A"])))
    assert synth.build_case(plant | {"C": C}).looks_continuous == doubtful


def test_shorthands_and_defaults():
    plant = {"A": [[0.5, 0], [0, 0.5]], "B": [1, 2], "C": [np.array([3, 4])], "D": 0}
    model = synth.build_case(plant, noise={"Q": [1, 2], "R": 3}, fault={"D": 1}).model
    assert (model.B.tolist(), model.C.tolist(), model.D.tolist()) == ([[1], [2]], [[3, 4]], [[0]])
    assert (model.Q.tolist(), model.R.tolist(), model.Bf.tolist()) == ([[1, 0], [0, 2]], [[3]], [[0], [0]])
    assert (model.Bd.shape, model.inputs, model.faults, model.dt) == ((2, 0), ("u1",), ("f1",), 1)


def test_a_case_from_python_control_is_sampled_as_it_samples():
    system = control.ss([[0, 1], [-4, -0.4]], [[0], [1]], [[1, 0]], 0, outputs=["position"])
    model, expected = synth.build_case(system, dt=0.05).model, control.c2d(system, 0.05)
    np.testing.assert_allclose(np.hstack([model.A, model.B]), np.hstack([expected.A, expected.B]), atol=1e-14)
    assert model.outputs == ("position",)
    assert synth.build_case(expected).model.dt == 0.05
    with pytest.raises(synth.InputError, match="sample time"):
        synth.build_case(system)


def test_a_scheduled_continuous_plant_is_sampled_at_each_step():
    plant = {"time": "continuous", "dt": 0.1, "A": "-v", "B": 1, "C": "1 + k"}
    case = synth.build_case(plant, signals={"v": {"nominal": 1}})
    speeds = np.array([1.0, 2.0, 5.0])
    matrices = schedule(case, 10, 3, {"v": speeds})
    np.testing.assert_allclose(matrices.A.ravel(), np.exp(-0.1 * speeds))
    np.testing.assert_allclose(matrices.B.ravel(), (1 - np.exp(-0.1 * speeds)) / speeds)
    assert matrices.C.ravel().tolist() == [11, 12, 13]


def test_limits_are_refused(tmp_path):
    with pytest.raises(synth.InputError, match=f"limit of {MAX_STATES}"):
        synth.build_case({"A": np.eye(MAX_STATES + 1), "C": np.ones(MAX_STATES + 1)})
    with (tmp_path / "huge.toml").open("wb") as file:
        file.truncate(2**26)
    with pytest.raises(synth.InputError, match="limit of 32 MB"):
        synth.read_case(tmp_path / "huge.toml")


def test_a_unit_labels_something_that_the_case_names():
    def labelled(*names):
        plant = {"A": 0.5, "B": 1, "C": 1, "outputs": ["speed"], "units": dict.fromkeys(names, "rad/s")}
        return synth.build_case(plant, fault={"names": ["offset"], "D": 1}, signals={"wind": {"nominal": 1}})

    assert len(labelled("speed", "offset", "wind", "u1", "x1").tables.plant.units) == 5
    with pytest.raises(synth.InputError, match=r"plant\.units\.ofset.*Did you mean 'offset'"):
        labelled("speed", "ofset")
