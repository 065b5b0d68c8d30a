"""Physical plants with tolerances, and a simulator for them that shares no code with the product."""

import itertools
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
from scipy.linalg import expm

import synth
from synth.monitor import Monitor

PIECES = 8
"""A disturbance that is not held takes a new value so many times in a sample."""


@dataclass(frozen=True)
class Plant:
    """Entries are Python expressions of `nominal`. The first fault is an offset of the first input."""

    nominal: dict
    spread: dict
    """Each toleranced parameter's share."""
    A: list
    B: list
    C: list
    D: list
    Bd: list
    Dd: list
    bound: list
    dt: float
    sensor_gain: dict = field(default_factory=dict)
    """By the output's index."""
    input_gain: float = 0.0
    resolution: float = 0.0
    lag: int = 0
    held: bool = True
    varying: tuple = ()
    tables: dict = field(default_factory=dict)

    def but(self, **changes):
        return replace(self, **changes)

    def case(self, method="diagnostic-observer", **tables):
        tolerances = {
            "parameters": {name: f"{100 * share:f}%" for name, share in self.spread.items()},
            "sensor_gain": {f"y{i + 1}": f"{100 * share:f}%" for i, share in self.sensor_gain.items()},
            "input_gain": {"u1": f"{100 * self.input_gain:f}%"},
            "resolution": {"y1": self.resolution},
            "input_lag": self.lag,
            "varying": list(self.varying),
        }
        tables = (
            {
                "parameters": self.nominal,
                "disturbance": {"B": self.Bd, "D": self.Dd, "bound": self.bound, "held": self.held},
                "fault": {"B": [row[:1] for row in self.B], "D": [row[:1] for row in self.D]},
                "tolerances": tolerances,
                "detector": {"method": method},
            }
            | self.tables
            | tables
        )
        plant = {"time": "continuous", "dt": self.dt, **{symbol: getattr(self, symbol) for symbol in "ABCD"}}
        return synth.build_case(plant | tables.pop("plant", {}), **tables)

    def design(self, *method, **tables):
        return synth.design(self.case(*method, **tables))

    @property
    def unknowns(self):
        return len(self.spread) + len(self.sensor_gain) + bool(self.input_gain)

    def corners(self, repeats=1):
        return np.array(list(itertools.product((-1.0, 1.0), repeat=self.unknowns)) * repeats)

    def sampled(self, places, **values):
        """For places (..., unknowns) in the box: A, B, Bd of one piece of a sample, then C, D, Dd."""
        shares = dict(
            zip([*self.spread, *self.sensor_gain, "input"], np.moveaxis(places, -1, 0), strict=False)
        )
        values = (
            self.nominal | {k: self.nominal[k] * (1 + s * shares[k]) for k, s in self.spread.items()} | values
        )
        zero = np.zeros(places.shape[:-1])

        def evaluated(rows):
            entries = [
                [eval(str(entry), {"sqrt": np.sqrt, "exp": np.exp}, values) + zero for entry in row]
                for row in rows
            ]
            return np.moveaxis(np.array(entries), (0, 1), (-2, -1))

        A, B, Bd, C, D, Dd = map(evaluated, (self.A, self.B, self.Bd, self.C, self.D, self.Dd))
        n, m = B.shape[-2:]
        joint = np.zeros((*zero.shape, *[n + m + len(self.bound)] * 2))
        joint[..., :n, :] = np.concatenate([A, B, Bd], axis=-1)
        distinct, where = np.unique(joint.reshape(-1, *joint.shape[-2:]), axis=0, return_inverse=True)
        step = expm(distinct * self.dt / (1 if self.held else PIECES))[where.reshape(zero.shape)][..., :n, :]
        gain = np.stack(
            [1 + self.sensor_gain.get(i, 0) * shares.get(i, zero) for i in range(len(self.C))], -1
        )[..., None]
        drive = 1 + self.input_gain * shares.get("input", zero)
        return step[..., :n], step[..., n : n + m], step[..., n + m :], gain * C, gain * D, Dd, drive

    def respond(self, places, u, d, x=0.0, fault=0.0, lag=0, **values):
        """The readings. `places` is (runs, 1 or steps, unknowns), and d is in shares of its bound."""
        runs, steps = len(places), len(u)
        *matrices, drive = self.sampled(places, **values)
        A, B, Bd, C, D, Dd = (np.broadcast_to(M, (runs, steps, *M.shape[2:])) for M in matrices)
        felt = np.array([u[np.maximum(np.arange(steps) - late, 0)] for late in np.broadcast_to(lag, runs)])
        felt[..., 0] = felt[..., 0] * drive + fault
        x, y, d = np.zeros((runs, len(self.A), 1)) + x, [], (d * self.bound)[..., None]
        for k in range(steps):
            y.append(C[:, k] @ x + D[:, k] @ felt[:, k, :, None] + Dd[:, k] @ d[:, k, 0])
            for piece in [0] if self.held else range(1, PIECES + 1):
                x = A[:, k] @ x + B[:, k] @ felt[:, k, :, None] + Bd[:, k] @ d[:, k, piece]
        y = np.stack(y, axis=1)[..., 0]
        if self.resolution:
            y[..., 0] = np.round(y[..., 0] / self.resolution) * self.resolution
        return y

    def disturbances(self, random, runs, steps, kind="uniform"):
        """(runs, steps, 1 + PIECES, disturbances). Extreme ones keep their signs for times of all lengths."""
        shape = (runs, steps * (1 + PIECES), len(self.bound))
        if kind == "uniform":
            return np.repeat(random.uniform(-1, 1, (runs, steps, 1, shape[2])), 1 + PIECES, axis=2)
        flips = random.random(shape) < random.choice([0.002, 0.02, 0.1, 0.3], (runs, 1, shape[2]))
        signs = (-1.0) ** flips.cumsum(axis=1) * random.choice([-1, 1], (runs, 1, shape[2]))
        return signs.reshape(runs, steps, 1 + PIECES, -1)


def watch(design, y, u, signals=None, random=None):
    return Monitor(design, len(y), random).advance(y, u, signals)


def usually_found(plant, design, u, onset, runs=400, **values):
    """The least offset of the input, of either sign, that 95% of runs find. Each run has its own plant."""
    random = np.random.default_rng(5)
    places, d = random.uniform(-1, 1, (runs, 1, plant.unknowns)), plant.disturbances(random, runs, len(u))
    step = np.outer((-1) ** np.arange(runs), np.arange(len(u)) >= onset)
    healthy, unit = (
        plant.respond(places, u, d, **values),
        plant.respond(places, 0 * u, 0 * d, fault=step, **values),
    )
    signals = {name: np.zeros(len(u)) + value for name, value in values.items()}
    low, high = 1e-4, 10.0
    for _ in range(10):
        size = np.sqrt(low * high)
        found = watch(design, healthy + size * unit, u, signals).alarm[:, onset:].any(axis=1).mean()
        low, high = (low, size) if found >= 0.95 else (size, high)
    return high


CAR = Plant(
    nominal={"speed": 50, "m": 1850, "Iz": 3870, "lv": 1.52931, "lh": 1.53069, "Cv": 103600, "Ch": 179000},
    spread={"Cv": 0.1, "Ch": 0.1, "m": 0.05, "Iz": 0.05},
    A=[
        ["-(Cv + Ch) / (m * speed)", "(lh * Ch - lv * Cv) / (m * speed**2) - 1"],
        ["(lh * Ch - lv * Cv) / Iz", "-(lv**2 * Cv + lh**2 * Ch) / (Iz * speed)"],
    ],
    B=[["Cv / (m * speed)"], ["lv * Cv / Iz"]],
    C=[["-(Cv + Ch) / m", "(lh * Ch - lv * Cv) / (m * speed)"], [0, 1]],
    D=[["Cv / m"], [0]],
    Bd=[["9.81 / speed", 0, 0, 0], [0, "1 / Iz", 0, 0]],
    Dd=[[0, 0, 1, 0], [0, 0, 0, 1]],
    bound=[0.05, 200, 0.15, 0.002],
    dt=0.1,
    tables={"trigger": {"kind": "relative", "delta": 0.01, "max_interval": 6}},
)
SLALOM = 0.02 * np.sin(0.2 * np.arange(100))[:, None]

MOTOR = Plant(
    nominal={"J": 0.01, "b": 0.1, "K": 0.01, "R": 1, "L": 0.5},
    spread={"R": 0.1, "b": 0.1, "L": 0.05, "K": 0.05, "J": 0.05},
    A=[["-b / J", "K / J"], ["-K / L", "-R / L"]],
    B=[[0], ["1 / L"]],
    C=[[1, 0], [0, 1]],
    D=[[0], [0]],
    Bd=[["-1 / J", 0, 0], [0, 0, 0]],
    Dd=[[0, 1, 0], [0, 0, 1]],
    bound=[0.002, 0.005, 0.01],
    dt=0.01,
    sensor_gain={1: 0.01},
)
DRIVE = 6 * np.sin(0.05 * np.arange(300))[:, None]

SERVO = Plant(
    nominal={"Ra": 1.2, "La": 0.6e-3, "Kt": 0.05, "J": 5e-5, "b": 2e-5},
    spread={"Ra": 0.1, "Kt": 0.03, "J": 0.05},
    A=[[0, 1, 0], [0, "-b / J", "Kt / J"], [0, "-Kt / La", "-Ra / La"]],
    B=[[0], [0], ["1 / La"]],
    C=[[1, 0, 0], [0, 0, 1]],
    D=[[0], [0]],
    Bd=[[0, 0], ["-1 / J", 0], [0, 0]],
    Dd=[[0, 0], [0, 1]],
    bound=[0.02, 0.02],
    dt=0.001,
    resolution=2 * np.pi / 4096,
)

PENDULUM = Plant(
    nominal={"length": 0.5, "mass": 0.3, "friction": 0.1},
    spread={"length": 0.05, "mass": 0.1, "friction": 0.3},
    A=[[0, 1], ["9.81 / length", "-friction"]],
    B=[[0], ["1 / (mass * length**2)"]],
    C=[[1, 0]],
    D=[[0]],
    Bd=[[0, 0], [1, 0]],
    Dd=[[0, 1]],
    bound=[0.1, 1e-4],
    dt=0.02,
)

THREE_MASSES = Plant(
    nominal={"m1": 1, "m2": 2, "m3": 1.5, "k1": 40, "k2": 60, "k3": 30},
    spread={"m1": 0.05, "m2": 0.05, "m3": 0.05, "k1": 0.1, "k2": 0.1, "k3": 0.1},
    A=[
        [0, 1, 0, 0, 0, 0],
        ["-(k1 + k2) / m1", "-2 / m1", "k2 / m1", 0, 0, 0],
        [0, 0, 0, 1, 0, 0],
        ["k2 / m2", 0, "-(k2 + k3) / m2", "-2 / m2", "k3 / m2", 0],
        [0, 0, 0, 0, 0, 1],
        [0, 0, "k3 / m3", 0, "-k3 / m3", "-2 / m3"],
    ],
    B=[[0], ["1 / m1"], [0], [0], [0], [0]],
    C=[[1, 0, 0, 0, 0, 0], [0, 0, 0, 0, 1, 0]],
    D=[[0], [0]],
    Bd=[[0, 0, 0], [0, 0, 0], [0, 0, 0], ["1 / m2", 0, 0], [0, 0, 0], [0, 0, 0]],
    Dd=[[0, 1, 0], [0, 0, 1]],
    bound=[0.1, 1e-4, 1e-4],
    dt=0.02,
    held=False,
)

TRIGGERS = (
    {"kind": "periodic"},
    {"kind": "relative", "delta": 0.003, "max_interval": 3},
    {"kind": "send-on-delta", "delta": 0.05, "max_interval": 4},
)


@cache
def designed(name):
    return globals()[name].design()


def random_plant(seed):
    """A chain of masses and springs, with some of its states measured and one of everything uncertain."""
    random = np.random.default_rng(seed)
    count, outputs = 1 + seed % 2, 1 + seed // 2 % 2
    nominal = {
        f"{kind}{i}": random.uniform(*ends)
        for i in range(count)
        for kind, ends in {"m": (0.5, 2), "k": (5, 30), "c": (1, 3)}.items()
    }
    A = [[0, 1], ["-k0 / m0", "-c0 / sqrt(m0)"]]
    if count == 2:
        A = [
            [0, 1, 0, 0],
            ["-(k0 + k1) / m0", "-c0 / m0", "k1 / m0", 0],
            [0, 0, 0, 1],
            ["k1 / m1", 0, "-k1 / m1", "-c1 / m1"],
        ]
    chosen, rest = random.permutation(list(nominal))[:3].tolist(), [[0] * (1 + outputs)] * (2 * count - 2)
    return Plant(
        nominal=nominal,
        spread={name: round(random.uniform(0.03, 0.12), 3) for name in chosen},
        A=A,
        B=[[0], ["1 / m0"], *[[0]] * (2 * count - 2)],
        C=np.eye(2 * count)[[2 * count - 2, 1][:outputs]].tolist(),
        D=[[0]] * outputs,
        Bd=[[0] * (1 + outputs), ["1 / m0", *[0] * outputs], *rest],
        Dd=np.eye(outputs, 1 + outputs, 1).tolist(),
        bound=[0.05, *[0.002] * outputs],
        dt=random.uniform(0.05, 0.15),
        sensor_gain={0: 0.02},
        input_gain=0.03,
        resolution=0.001 * (seed % 3 == 1),
        lag=int(seed % 5 == 3) * 2,
        held=seed % 4 in (1, 2),
        varying=tuple(chosen[:1]) if seed % 7 in (2, 5) else (),
        tables={"trigger": TRIGGERS[seed % 3]},
    )


def hard_runs(plant, seed, steps=120, width=1.0, repeats=2):
    """Every corner, from large states, under extreme disturbances. The input rests, swings, then jumps."""
    random, k = np.random.default_rng(seed), np.arange(steps)
    places = np.repeat(plant.corners(repeats)[:, None], steps if plant.varying else 1, axis=1)
    for name in plant.varying:
        places[..., list(plant.spread).index(name)] = random.choice([-1, 1], places.shape[:2])
    swings = np.where(k < 2 * steps // 3, np.sin(0.2 * k), np.repeat(random.normal(size=steps), 7)[:steps])
    u = (20 * swings * (k > steps // 3))[:, None]
    x = random.normal(size=(len(places), len(plant.A), 1)) * (np.arange(len(places)) % 3 == 0)[:, None, None]
    d, lags = (
        plant.disturbances(random, len(places), steps, "extreme"),
        random.integers(0, plant.lag + 1, len(places)),
    )
    return plant.respond(width * places, u, d, x, lag=lags), u
