"""What a flow means does not depend on how it is written. Each answer is a plain function, written by hand."""

import itertools
import random

import numpy as np
import pytest

import abm_epi
from abm_epi import UnsupportedError
from abm_epi.model.evaluation import evaluate
from abm_epi.model.expression import ONE, Call, Name, Number, call, names, negative, total
from abm_epi.model.parser import parse
from abm_epi.model.printing import text

PARAMETERS = {"b": 0.6, "q": 0.3, "c": 0.02, "eps": 0.001}
LIVING = ("S", "E", "I", "A", "R")
REST = ["E -> I : 0.5 * E", "I -> A : 0.2 * I", "A -> R : 0.1 * A"]
MIXING = np.array([[3.0, 1.0], [0.5, 2.0]])
GROUPS = {"names": ["a", "b"], "mixing": MIXING}
COUNTS = np.array([[700.0, 200.0], [30.0, 20.0], [40.0, 5.0], [25.0, 60.0], [205.0, 115.0]])


def shared(whole, i, a):
    return {"I": whole * i / (i + a), "A": whole * a / (i + a)}


# For each force of infection: its parts per susceptible, from the I and A who are met, N, and the I at home;
# whether it is a sum over pairs of people; and ways to write the flow.
FORCES = {
    "frequency": (
        lambda i, a, n, _: {"I": 0.6 * i / n, "A": 0.3 * a / n},
        True,
        [
            "b * S * (I + 0.5 * A) / N",
            "b * S * I * N^-1 + 0.5 * b * A * S / ((R + A) + (I + (E + S)))",
            "b * S * (2 * I + A) / (2 * S + 2 * E + 2 * I + 2 * A + 2 * R)",
            "b * (N - E - I - A - R) * (I + A / 2) / N",
            "b * S * (1 - (S + E + R + 0.5 * A) / N)",
            "b * S * (I + A - 0.5 * A) / N",
            "where(t >= 0, b, 0) * S * (I + 0.5 * A) / (S + E + I + A + R)",
        ],
    ),
    "isolation": (
        lambda i, a, n, _: {"I": 0.42 * i / n},
        True,
        ["b * (1 - q) * S * I / N", "b * S * (I - q * I) / N", "b * S * (N - S - E - A - R - q * I) / N"],
    ),
    "imports": (
        lambda i, a, n, _: {"I": 0.6 * i / n, None: 0.001},
        True,
        ["b * S * I / N + eps * S", "S * (b * I + eps * N) / N", "S * (eps * (S + E + A + R) + (b + eps) * I) / N"],
    ),
    "saturating contacts": (
        lambda i, a, n, _: {"I": 0.6 * i / (1000 + n), "A": 0.3 * a / (1000 + n)},
        True,
        [
            "b * N / (1000 + N) * S * (I + 0.5 * A) / N",
            "b * S * (I + 0.5 * A) / (1000 + S + E + I + A + R)",
            "b * S * (I + 0.5 * A) * N / (1000 * N + N^2)",
            "b * (1 - 1000 / (1000 + N)) * S * (I + 0.5 * A) / N",
        ],
    ),
    "density": (
        lambda i, a, n, _: {"I": 0.6 * i * n / 1e6},
        True,
        ["b * N * S * I / 1e6", "b * (S * S * I + S * E * I + S * I^2 + S * A * I + S * R * I) / 1e6"],
    ),
    "a power of the density": (
        lambda i, a, n, _: {"I": 0.02 * i / np.sqrt(n)},
        True,
        ["c * S * I / sqrt(N)", "c * S * I * (S + E + I + A + R)^0.5 / N", "c * S * I / N * min(sqrt(N), N)"],
    ),
    "a weighted head count": (
        lambda i, a, n, home: {"I": 0.6 * i / (n - 0.3 * home)},
        True,
        ["b * S * I / (S + E + (1 - q) * I + A + R)", "b * S * I / (N - q * I)"],
    ),
    "escape": (
        lambda i, a, n, _: shared(1 - np.exp(-0.6 * (i + 0.5 * a) / n), i, 0.5 * a),
        False,
        [
            "S * (1 - exp(-b * (I + 0.5 * A) / N))",
            "S - S * exp(-b * I / N) * exp(-0.5 * b * A / (S + E + I + A + R))",
            "S * (1 - exp(b * (S + E + R + 0.5 * A) / N - b))",
        ],
    ),
    "saturation": (
        lambda i, a, n, _: {"I": 0.6 * i / (n + 0.3 * i)},
        False,
        ["b * S * (I / N) / (1 + q * I / N)", "b * S * I / (N + q * I)", "b / q * S * (1 - 1 / (1 + q * I / N))"],
    ),
    "a ceiling": (
        lambda i, a, n, _: shared(np.minimum(0.02, 0.6 * (i + 0.5 * a) / n), i, 0.5 * a),
        False,
        [
            "S * min(c, b * (I + 0.5 * A) / N)",
            "min(c * S, b * S * I / N + 0.5 * b * S * A / (S + E + I + A + R))",
            "S * where(b * (I + 0.5 * A) / N < c, b * (I + 0.5 * A) / N, c)",
            "-S * max(-c, -b * (I + 0.5 * A) / N)",
        ],
    ),
}


def scenario(flow, **keys):
    parameters = {name: value for name, value in PARAMETERS.items() if name in names(parse(flow))}
    return abm_epi.Scenario([f"S -> E : {flow}", *REST], parameters=parameters, days=30, **keys)


def parts_at(system, counts, position):
    values = system.values(counts)
    return {route: float(evaluate(part, values)) for route, part in system.routes[position].items()}


def assert_means(flow, force, pairwise):
    s, _, i, a, _ = COUNTS
    n = COUNTS.sum(axis=0)
    plain = scenario(flow, initial={"S": 99, "I": 1})._system
    expected = {route: s[0] * rate for route, rate in force(i[0], a[0], n[0], i[0]).items()}
    assert (plain.roles.susceptible, plain.roles.infectious) == ({"S"}, expected.keys() - {None}), flow
    assert parts_at(plain, COUNTS[:, 0], 0) == pytest.approx(expected), flow

    grouped = scenario(flow, groups=GROUPS, initial={"S": [99, 99], "I": [1, 1]})._system
    met_i, met_a = n * (MIXING @ (i / n)), n * (MIXING @ (a / n))
    flows = s * sum(force(met_i, met_a, n, i).values())
    assert grouped.rates(COUNTS.ravel())[:2] == pytest.approx(flows), flow
    assert sum(parts_at(grouped, COUNTS.ravel(), 1).values()) == pytest.approx(flows[1]), flow

    on_a_graph = {"initial": {"S": 99, "I": 1}, "contacts": {"kind": "random"}}
    if pairwise:
        scenario(flow, **on_a_graph)
    else:
        with pytest.raises(UnsupportedError, match="not in proportion"):
            scenario(flow, **on_a_graph)


@pytest.mark.parametrize("kind", FORCES)
def test_each_writing_means_the_same(kind):
    force, pairwise, writings = FORCES[kind]
    for flow in writings:
        assert_means(flow, force, pairwise)


def rewritten(node, rng):
    """Apply laws of algebra at random, from the leaves up."""
    if isinstance(node, Name) and rng.random() < 0.3:
        if node.name == "N":
            return total(map(Name, rng.sample(LIVING, len(LIVING))))
        if node.name in LIVING:
            return total((Name("N"), *(negative(Name(x)) for x in LIVING if x != node.name)))
    if not isinstance(node, Call):
        return node
    op, args = node.op, [rewritten(argument, rng) for argument in node.args]
    if op in ("+", "*"):
        rng.shuffle(args)
        first, *rest = args
        if op == "*" and isinstance(first, Call) and first.op == "+" and rng.random() < 0.6:
            return total(call("*", term, *rest) for term in first.args)
        if len(rest) > 1 and rng.random() < 0.5:
            return call(op, first, call(op, *rest))
    if op == "/":
        top, bottom = args
        choices = [
            call("/", top, bottom),
            call("*", top, call("/", ONE, bottom)),
            call("/", call("*", Number(3.0), top), call("*", bottom, Number(3.0))),
        ]
        if isinstance(top, Call) and top.op == "+":
            choices.append(total(call("/", term, bottom) for term in top.args))
        return rng.choice(choices)
    return call(op, *args)


@pytest.mark.parametrize(
    ("kind", "count"),
    [*((kind, 2) for kind in FORCES), *(pytest.param(kind, 40, marks=pytest.mark.slow) for kind in FORCES)],
)
def test_random_rewritings_mean_the_same(kind, count):
    force, pairwise, writings = FORCES[kind]
    rng = random.Random(f"{kind} {count}")
    for flow in itertools.islice(itertools.cycle(writings), count):
        assert_means(text(rewritten(parse(flow), rng)), force, pairwise)


@pytest.mark.parametrize("flow", ["b * S * I / N", "b * I * (1 - I / N)", "b * I - b * I^2 / N", "b * S * (1 - S / N)"])
def test_a_model_with_nobody_but_the_two_parties(flow):
    keys = {"parameters": {"b": 0.6}, "groups": GROUPS, "initial": {"S": [9, 9]}, "days": 1}
    system = abm_epi.Scenario(
        {"compartments": ["S"], "transitions": [f"S -> I : {flow}", "I -> S : I"]}, **keys
    )._system
    s, i = COUNTS[:2]
    assert system.rates(COUNTS[:2].ravel())[:2] == pytest.approx(0.6 * s * (MIXING @ (i / (s + i))))


@pytest.mark.parametrize("flow", ["b * S * (I - Q) / N", "b * S * I / N - b * Q * S / N"])
def test_those_taken_away_from_the_infectious_are_no_import_and_are_mixed(flow):
    model = {"transitions": [f"S -> I : {flow}", "I -> R : I", "-> Q : 0.1 * (I - Q)", "Q -> : Q"], "reservoirs": []}
    keys = {"parameters": {"b": 0.6}, "days": 1}
    s, i, r, q = counts = np.array([[700.0, 200], [40, 30], [250, 160], [10, 10]])
    system = abm_epi.Scenario(model, initial={"S": 9}, **keys)._system
    assert parts_at(system, counts[:, 0], 0) == pytest.approx({"I": 0.6 * 700 * 30 / 1000})
    grouped = abm_epi.Scenario(model, initial={"S": [9, 9]}, groups=GROUPS, **keys)._system
    assert grouped.rates(counts.ravel())[:2] == pytest.approx(0.6 * s * (MIXING @ ((i - q) / (s + i + r + q))))
