from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from flint import fmpz, fmpz_mat
from scipy.linalg import block_diag

from synth.analysis.exact import PRIME, ExactTest
from synth.analysis.patterns import Enumeration, Plant
from synth.analysis.relations import RoundedTest
from synth.analysis.structure import structure_of
from tests.analysis.plants import sparse_plant


def in_a_window(plant, ignored, samples):
    """The faults that a parity relation over some samples sees, and sees as constants, by integer ranks."""
    n, A = len(plant.A), plant.A + np.eye(len(plant.A)) * plant.continuous
    powers = [plant.C @ np.linalg.matrix_power(A, k) for k in range(samples)]

    def toeplitz(entry):
        markov = [entry[n:], *(power @ entry[:n] for power in powers)]
        return sum(np.kron(np.eye(samples, k=-lag), markov[lag]) for lag in range(samples))

    def rank(*parts):
        return fmpz_mat(np.hstack(parts).astype(int).tolist()).rank()

    unknown = [np.vstack(powers), toeplitz(plant.disturbances), toeplitz(plant.faults[:, list(ignored)])]
    own, base = [toeplitz(column[:, None]) for column in plant.faults.T], rank(*unknown)
    seen = {j for j, it in enumerate(own) if rank(*unknown, it) > base}
    return seen, {j for j, it in enumerate(own) if rank(*unknown, it.sum(axis=1, keepdims=True)) > base}


def specifications(enumeration):
    return {(pattern.seen, pattern.strong) for pattern in enumeration.patterns}


def test_the_modulus_is_prime():
    assert fmpz(PRIME).is_prime()


@pytest.mark.parametrize("kind", [ExactTest, RoundedTest])
def test_specifications_are_those_of_every_parity_relation(kind):
    for plant in map(sparse_plant, range(80)):
        faults = range(plant.fault_count)
        subsets = (subset for size in faults for subset in combinations(faults, size))
        found = (in_a_window(plant, subset, len(plant.A) + 1) for subset in subsets)
        expected = {(frozenset(seen), seen == steady) for seen, steady in found if seen}
        assert specifications(Enumeration.of(kind(plant), 100)) == expected


def test_the_least_order_is_the_shortest_window_less_one():
    for plant in map(sparse_plant, range(80)):
        test = RoundedTest(plant)
        for pattern in Enumeration.of(test, 100).patterns:
            order = next(k for k in range(5) if in_a_window(plant, pattern.ignored, k + 1)[0] == pattern.seen)
            assert test.relations(pattern.ignored).least_order(plant.faults, pattern.seen) == order


def test_units_and_coordinates_change_nothing():
    random = np.random.default_rng(0)
    for plant in map(sparse_plant, range(120)):
        n, rows = len(plant.A), len(plant.faults)
        turn = block_diag(np.linalg.qr(random.normal(size=(n, n)))[0], np.eye(rows - n))
        for W in (turn, np.diag(10 ** random.uniform(-8, 8, rows))):
            back = np.linalg.inv(W[:n, :n])
            A, C = W[:n, :n] @ plant.A @ back, W[n:, n:] @ plant.C @ back
            moved = Plant(A, C, W @ plant.disturbances, W @ plant.faults, plant.continuous)
            found = structure_of(moved, RoundedTest(moved), 10).enumeration
            assert specifications(found) == specifications(Enumeration.of(ExactTest(plant), 100))


@pytest.mark.parametrize(
    ("column", "alike", "fragile"),
    [((0.1, 0.3), True, False), ((1 / 3, 1), True, False), ((1, 3.000000000001), False, True)],
)
def test_numbers_are_read_as_they_were_meant(column, alike, fragile):
    plant = Plant(-np.eye(2), np.eye(2), np.zeros((4, 0)), np.zeros((4, 0)), continuous=True)
    plant = replace(plant, faults=np.array([[1, 3, 0, 0], [*column, 0, 0]]).T)
    found = structure_of(plant, RoundedTest(plant), 10)
    assert (bool(found.enumeration.alike), bool(found.fragile)) == (alike, fragile)


def test_a_bounded_enumeration_still_covers_every_single_fault():
    plant = Plant(np.zeros((1, 1)), np.zeros((30, 1)), np.zeros((31, 0)), np.eye(31, 30, -1), False)
    found = Enumeration.of(ExactTest(plant), most=10)
    assert (len(found.patterns), found.complete, found.alike) == (31, False, [])
