"""floor, mod and tanh."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import abm_epi
from abm_epi.engines.program.codegen import python_function
from abm_epi.engines.program.tape import Tape
from abm_epi.model.calculus import derivative
from abm_epi.model.evaluation import evaluate
from abm_epi.model.parser import parse
from abm_epi.scenario.loading import from_text
from tests.support import VARIANTS, model, sir

eighths = st.integers(-4000, 4000).map(lambda k: k / 8)


@given(eighths, eighths.filter(bool))
def test_they_are_pythons(a, b):
    for formula, value in (("mod(a, b)", a % b), ("floor(a / b)", a // b), ("tanh(a / b)", math.tanh(a / b))):
        tape = Tape(["a"], {"b": b})
        function = python_function(tape, [tape.add(parse(formula))])
        found = [evaluate(parse(formula), {"a": a, "b": b}), function([a, *tape.values[1:]])[0]]
        assert found == pytest.approx([value, value], rel=1e-12)


def test_a_quotient_that_is_whole_is_not_rounded_below_itself():
    tape = Tape(["X"], {})
    function = python_function(tape, [tape.add(parse(formula)) for formula in ("floor(X / 49)", "X / 49 >= 1")])
    assert function([49.0, *tape.values[1:]]) == [1, 1]


@pytest.mark.parametrize("formula", ["tanh(x^2)", "x * floor(3 * x)", "mod(x^2, 0.3)", "mod(5, x)"])
def test_their_slopes(formula):
    tree, x = parse(formula), np.array([0.41, 0.77, 1.31])
    slope = (evaluate(tree, {"x": x + 1e-6}) - evaluate(tree, {"x": x - 1e-6})) / 2e-6
    assert evaluate(derivative(tree, "x"), {"x": x}) == pytest.approx(slope, rel=1e-6)


@pytest.mark.parametrize(
    ("share", "period", "mean"),
    [
        ("(mod(t, 7) < 5)", 7, 5 / 7),
        ("(mod(floor(t), 7) != 6)", 7, 6 / 7),
        ("mod(floor((t + 1) / 7), 2)", 14, 1 / 2),
        ("(mod(-2 * t, 6) < 2) * (1 + sin(2 * pi * t / 4))", 12, 1 / 3),
    ],
)
def test_a_weekly_pattern_is_a_season(share, period, mean):
    """With one infected compartment, the threshold over the seasons is that of the mean rate."""
    theory = abm_epi.Theory(sir(beta=f"0.1 + 0.3 * {share}"))
    assert theory.period == pytest.approx(period)
    assert theory.periodic_reproduction == pytest.approx(1 + 3 * mean, rel=1e-5)


@pytest.mark.parametrize("share", ["floor(t / 7)", "mod(t^2, 7)", "mod(7, t + 1)", "sin(t * sin(t))^2"])
def test_what_does_not_repeat_has_no_period(share):
    with pytest.raises(abm_epi.TheoryError, match="rates that repeat"):
        _ = abm_epi.Theory(sir(beta=f"0.1 + {share}")).period


def test_they_go_through_sbml():
    scenario = model("-> X : 3 * (mod(t, 7) < 5) + floor(t / 10) + tanh(t)", days=21)
    again = from_text(scenario.to_sbml(), "export")
    assert VARIANTS["ode"](again)["X"][0, -1] == pytest.approx(45 + 12 + math.log(math.cosh(21)))


@pytest.mark.parametrize(
    ("formula", "value"),
    [("ceil(x)", -7), ("floor(x)", -8), ("rem(x, 2)", -1.5), ("rem(-x, -2)", 1.5), ("quotient(x, 2)", -3)],
)
def test_sbmls_own_roundings(formula, value):
    from abm_epi.scenario.sbml.document import libsbml
    from abm_epi.scenario.sbml.mathml import Formulas

    rule = libsbml.AssignmentRule(3, 2)
    rule.setMath(libsbml.parseL3Formula(formula))
    assert evaluate(Formulas(None).read(rule, parse), {"x": -7.5}) == value
