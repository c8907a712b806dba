"""The times at which rates jump, and those between which they vary little."""

import math
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad

from abm_epi import InputError
from abm_epi.engines.program.breakpoints import breakpoints
from abm_epi.model.evaluation import evaluate
from abm_epi.model.parser import parse
from tests.support import VARIANTS, model, sir

# Each rate, and the days about which it changes.
PULSES = [
    ("1 / (1 + exp(-2 * (t - 60))) - 1 / (1 + exp(-2 * (t - 88)))", [60, 88]),
    ("1 / (1 + exp(-9 * (t - 200))) / (1 + exp(9 * (t - 201)))", [200, 201]),
    ("tanh(5 * (t - 130)) - tanh(5 * (t - 133))", [130, 133]),
    ("1 + 0.01 * tanh(5 * (t - 130)) - 0.01 * tanh(5 * (t - 133))", [130, 133]),
    ("exp(t - 70) / (1 + exp(t - 70)) - exp(t - 90) / (1 + exp(t - 90)) + 1e-9", [70, 90]),
    ("1000 * exp(-((t - 20) / 0.1)^2) + 0.5 * exp(-((t - 250.3) / 0.2)^2)", [20, 250.3]),
    ("exp(-((t - 99) / 0.3)^2) * (1 + cos(t)) * (t > 99.1)", [99.1]),
    ("1 / (1 + ((t - 301) / 0.01)^2)", [301]),
    ("exp(200 * (cos(2 * pi * (t - 45) / 365) - 1))", [45]),
]


def arrivals(rate, days=365, **keys):
    return model(f"-> X : {rate}", days=days, keys=keys)


@pytest.mark.parametrize(("rate", "days"), PULSES)
@pytest.mark.parametrize("solver", ["LSODA", "RK45"])
def test_the_ode_steps_over_no_pulse(rate, days, solver):
    tree = parse(rate)
    edges = sorted({0, 365, *(day + shift for day in days for shift in (-10, -1, 0, 1, 10))})
    area = sum(quad(lambda t: float(evaluate(tree, {"t": t})), a, b)[0] for a, b in pairwise(edges))
    assert VARIANTS["ode"](arrivals(rate, every=365), solver=solver)["X"][0, -1] == pytest.approx(area, rel=1e-6)


@pytest.mark.parametrize("rate", [rate for rate, _ in PULSES])
def test_a_rate_varies_little_over_each_piece(rate):
    edges = np.array([0, *breakpoints(arrivals(rate)._system, pulses=True), 365])
    values = evaluate(parse(rate), {"t": np.linspace(edges[:-1], edges[1:] - 1e-12, 2000)})
    assert (np.ptp(values, axis=0) <= np.maximum(0.1 * values.max(axis=0), 1.001e-3 * values.max())).all()
    assert len(edges) < 300


def test_a_mild_season_has_few_pieces_however_many_interventions_scale_it():
    scaling = [{"when": f"I > {k}", "scale": {"beta": 0.9}} for k in range(20)]
    scenario = sir(beta="0.3 * (1 + 0.2 * cos(2 * pi * t / 365))", days=365, interventions=scaling)
    assert 6 <= len(breakpoints(scenario._system, pulses=True)) <= 12


def test_a_pulse_that_an_intervention_moves_is_followed():
    keys = {"interventions": [{"when": "X > 0.5", "set": {"day": 200}}]}
    scenario = model("-> X : exp(-((t - day) / 0.5)^2)", parameters={"day": 20}, days=365, keys=keys)
    assert VARIANTS["ode"](scenario)["X"][0, -1] == pytest.approx(0.5 + 0.5 * math.sqrt(math.pi))


def test_a_window_of_seeding_starts_an_outbreak():
    flows = "S -> I : 0.3 * S * I / N", "I -> R : 0.1 * I", f"seeding = S -> I : 2 * ({PULSES[0][0]}) * S / N"
    assert VARIANTS["ode"](model(*flows, S=10000, days=365))["R"][0, -1] == pytest.approx(9408, abs=1)


@pytest.mark.parametrize(
    ("rate", "jumps"),
    [
        ("mod(t, 7) < 5", [5, 7, 12, 14, 19]),
        ("floor(t / 7)", [7, 14]),
        ("-mod(t + 2, -8)", [6, 14]),
        ("floor(mod(t, 9) / 4)", [4, 8, 9, 13, 17, 18]),
        ("floor(sqrt(t))", [1, 4, 9, 16]),
    ],
)
def test_floor_and_mod_jump_on_their_days(rate, jumps):
    assert breakpoints(arrivals(rate, days=20)._system) == pytest.approx(jumps, rel=1e-15)


def test_a_rate_that_jumps_without_end_is_refused():
    with pytest.raises(InputError, match="too often"):
        breakpoints(arrivals("mod(t, 1e-6)")._system)
