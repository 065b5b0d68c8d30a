import math

import numpy as np
import pytest

from synth import InputError
from synth.case.expressions import MAX_DEPTH, MAX_LENGTH, parse
from synth.case.matrix_text import entries_of, evaluate


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2^3", 9),
        ("-2^2", -4),
        ("2^-1", 0.5),
        ("pi/12 * (a > 2)", math.pi / 12),
        ("(a > 2) + (a > 1)", 2),
        ("-(a > 2)", -1),
        ("1 <= a < 3", 0),
        ("a > 1 and not a > 5 or 0", 1),
        ("max(a, 7) % 4 + where(a < 0, 10, 20)", 23),
        ("atan2(1, 1) * 4", math.pi),
        ("9^9^9^9", math.inf),
    ],
)
def test_values(text, value):
    assert parse(text)({"a": 3.0}) == pytest.approx(value)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').getcwd()",
        "a.real",
        "a[0]",
        "(lambda: 1)()",
        "[x for x in (1,)]",
        "'text'",
        "open(1)",
        "sin(x=1)",
        "sin(1, 2)",
        "(a := 1)",
        "1j",
        "1 # and the rest",
        "1" * 400,
        "",
        "-" * (MAX_DEPTH + 1) + "1",
        "(" * 1000 + "1" + ")" * 1000,
        "1+" * MAX_LENGTH + "1",
    ],
)
def test_anything_but_arithmetic_is_refused(text):
    with pytest.raises(InputError):
        parse(text)


def test_an_unknown_name_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'speed'"):
        parse("2 * sped")({"speed": 1.0})


@pytest.mark.parametrize(
    ("text", "matrix"),
    [
        ("[1 2; 3 4]", [[1, 2], [3, 4]]),
        ("[1,2;3,4];", [[1, 2], [3, 4]]),
        ("[1 -2]", [[1, -2]]),
        ("[1 - 2]", [[-1]]),
        ("[1-2 +3]", [[-1, 3]]),
        ("[1e-3 -2E+1]", [[0.001, -20]]),
        ("[a *2, a* 2 (a + 1)/2 -(a - 1)]", [[6, 6, 2, -2]]),
        ("[max(a, 5) 1]", [[5, 1]]),
        ("[1 2 % first row\n 3 ...\n 4\n]", [[1, 2], [3, 4]]),
        ("[1 2 3]'", [[1], [2], [3]]),
        ("[1 \N{MINUS SIGN}2]", [[1, -2]]),
    ],
)
def test_matlab_text_splits_as_matlab_does(text, matrix):
    np.testing.assert_array_equal(evaluate(entries_of(text), {"a": 3.0}), matrix)


@pytest.mark.parametrize("text", ["[1 2; 3]", "[0,5 1,5]", "[[1 2] [3 4]]", "[1 2", "[1,,2]"])
def test_doubtful_matlab_text_is_refused(text):
    with pytest.raises(InputError):
        evaluate(entries_of(text), {})
