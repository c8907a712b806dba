import math

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from abm_epi import InputError
from abm_epi.engines.program.codegen import python_function
from abm_epi.engines.program.operations import OPERATORS, bound, bound_choice
from abm_epi.engines.program.tape import Tape
from abm_epi.model.calculus import derivative
from abm_epi.model.evaluation import evaluate
from abm_epi.model.parser import parse
from abm_epi.model.printing import text
from abm_epi.model.routes import split_by_route

FORMS = [
    "{} + {}",
    "{} - {}",
    "{} * {}",
    "{} / (1 + abs({}))",
    "-({}) * ({})^2",
    "min({}, {})",
    "max({}, {})",
]
FORMS += [
    "sin({}) * cos({})",
    "exp(-abs({})) + sqrt(1 + ({})^2)",
    "log(2 + ({})^2) - ({})",
    "where({} > 1, {}, t)",
]
formulas = st.recursive(
    st.sampled_from(["a", "t", "2", "0.5"]),
    lambda inner: st.builds(lambda form, x, y: f"({form.format(x, y)})", st.sampled_from(FORMS), inner, inner),
    max_leaves=6,
)
numbers = st.floats(0.1, 3)


@pytest.mark.parametrize(
    ("written", "value"),
    [
        ("1 + 2 * 3", 7), ("8 / 4 / 2", 1), ("8 / 4 * 2", 4), ("2 - 3 - 4", -5), ("-2^2", -4), ("2^-1", 0.5),
        ("2 ** 3 ** 2", 512), ("1e-2 * 1_000", 10), ("min(3, 1, 2) + max(1, 2)", 3), ("cos(pi)", -1),
        ("1 < 2 < 2", 0), ("(1 < 2) + (2 <= 2) + (1 != 2)", 3), ("not 1 > 2 and 1 == 1 or 0", 1),
        ("where(2 > 1, 5, 1 / 0)", 5), ("0 / 0", 0), ("3 × 2 − 2²", 2),
    ],
)  # fmt: skip
def test_arithmetic(written, value):
    assert evaluate(parse(written), {}) == pytest.approx(value)


@pytest.mark.parametrize(
    ("written", "message"),
    [
        ("beta S", r"Write \* to multiply"), ("0,5 * I", "with a point"), ("I = 5", "=="), ("(I + 1", r"expected '\)'"),
        ("sqr(I)", "Did you mean 'sqrt'"), ("where(I, 1)", "takes 3"), ("I *", "found the end"), ("1e999", "too large"),
        ("__import__('os')", "unknown function"), ("I.real", "expected an operator"), ("", "expected a value"),
        ("(" * 500 + "1" + ")" * 500, "limit of 50"),
        ("-" * 500 + "1", "limit of 50"), ("1/" * 500 + "1", "limit of 50"),
        ("1+" * 6000 + "1", "limit is 10,000"),
    ],
    ids=lambda value: value[:20],
)  # fmt: skip
def test_refusals(written, message):
    with pytest.raises(InputError, match=message):
        parse(written)


@given(formulas, numbers, numbers)
def test_tree_tape_and_printed_text_agree_with_python(formula, a, t):
    names = {**vars(math), "a": a, "t": t, "where": lambda test, x, y: x if test else y}
    expected = pytest.approx(eval(formula.replace("^", "**"), names), rel=1e-9, abs=1e-12)
    tree, tape = parse(formula), Tape(["a"], {})
    function = python_function(tape, [tape.add(tree)])
    assert evaluate(tree, {"a": a, "t": t}) == expected
    assert evaluate(parse(text(tree)), {"a": a, "t": t}) == expected
    assert function([a, t, *tape.values[2:]])[0] == expected


@given(formulas, numbers, numbers)
def test_derivative_matches_differences(formula, a, t):
    tree = parse(formula)
    low, middle, high = (float(evaluate(tree, {"a": a + h, "t": t})) for h in (-1e-6, 0, 1e-6))
    assume(abs(high - 2 * middle + low) < 1e-9)  # not at a corner or a jump
    assert evaluate(derivative(tree, "a"), {"a": a, "t": t}) == pytest.approx((high - low) / 2e-6, rel=1e-3, abs=1e-3)


def kernel_bounds(tree, parameters, start, end):
    tape = Tape((), parameters)
    output = tape.add(tree)
    low, high = np.array(tape.values), np.array(tape.values)
    low[0], high[0] = start, end
    with np.errstate(all="ignore"):
        for i, (op, operands) in tape.operations.items():
            ends = [side[k] for k in (operands * 2)[: max(2, len(operands))] for side in (low, high)]
            low[i], high[i] = bound_choice(*ends) if op == "where" else bound(OPERATORS.index(op), *ends)
    return low[output], high[output]


roundings = st.sampled_from(["{}", "{}", "tanh({})", "floor({})", "mod({}, 1.5)", "mod({}, -a)"])


@given(formulas, roundings, numbers, numbers, st.floats(0, 8))
def test_interval_bounds_hold(formula, rounding, a, start, width):
    tree = parse(rounding.format(formula))
    low, high = kernel_bounds(tree, {"a": a}, start, start + width)
    values = np.atleast_1d(evaluate(tree, {"a": a, "t": np.linspace(start, start + width, 50)}))
    slack = 1e-9 * (1 + np.abs(values).max())
    assert low - slack <= values.min()
    assert values.max() <= high + slack


@pytest.mark.parametrize(
    ("flow", "parts"),
    [
        ("S * (2 * I + 3 * A) / 10 + 0.5 * S", {"I": 4, "A": 9, None: 5}),
        ("S * (I / (1 + I) + A + 1)", {"I": 20 / 3, "A": 30, None: 10}),
        ("S * I * (1 - A / 6)", {"I": 10}),
        ("S * sqrt(5 * (I + A))", {"I": 20, "A": 30}),
    ],
)
def test_routes_share_the_flow(flow, parts):
    split = split_by_route(parse(flow), {"I", "A"})
    assert {route: float(evaluate(part, {"S": 10, "I": 2, "A": 3})) for route, part in split.items()} == pytest.approx(
        parts
    )
