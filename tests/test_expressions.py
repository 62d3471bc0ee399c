import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from escodegen import InputError
from escodegen.expressions import MAXIMUM_DEPTH, MAXIMUM_LENGTH, evaluate, parse


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2 + 3*x^2", 14),
        ("-x**2", -4),
        ("2^3^2", 512),
        ("1/2", 0.5),
        ("where(1 < x <= 2, k, 0)", 7),
        ("where((x > 3) | (x == 2), 1, 0) + (x != 2)", 1),
        ("x > 1 and not x > 5", 1),
        ("max(x, 3) * cos(pi)", -3),
        (" 1e-1\n * x ", 0.2),
        ("−x", -2),
    ],
)
def test_value(text, expected):
    assert evaluate(parse(text, "x", {"k": 7}), {"x": np.array(2.0)}) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("9**9**9**9", "no finite value"),
        ("1/0", "no finite value"),
        ("1" + "0" * 400, "too large"),
        ("open('made', 'w')", "unknown function 'open'"),
        ("x.real", "may hold only"),
        ("[x for x in x]", "may hold only"),
        ("(lambda: 1)()", "may hold only"),
        ("sinn(x)", "Did you mean 'sin'"),
        ("sin(x, x)", "takes 1"),
        ("xx", "unknown name 'xx'"),
        ("2 x", "not an expression"),
        ("x # + 1", "#"),
        ("x > 1 & x < 2", "parentheses"),
        ("-" * (MAXIMUM_DEPTH + 1) + "x", "deep"),
        ("-" * 15000 + "x", "deep"),
        ("0 < (" * 20 + "x" + ") < 1" * 20, "deep"),
        ("x" + " " * MAXIMUM_LENGTH, "characters"),
    ],
    ids=lambda value: value[:20],
)
def test_refused(text, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        parse(text, "x", {})
    assert not list(tmp_path.iterdir())


@given(st.lists(st.sampled_from([*"x19.+-*/^()<,'[]", "sin", "where", "**", " ", "\0"]), max_size=12).map("".join))
def test_any_text_is_a_number_or_an_input_error(text):
    try:
        tree = parse(text, "x", {})
    except InputError:
        return
    assert np.shape(evaluate(tree, {"x": 0.5})) == ()
