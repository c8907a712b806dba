"""Flows that vary between the output times."""

import numpy as np
import pytest

import abm_epi
from abm_epi import compare
from abm_epi.comparison.comparison import findings_of
from abm_epi.comparison.grid import step_times
from abm_epi.scenario.contents import system_of
from tests.comparison.test_balance import failure, ratio
from tests.support import VARIANTS, model, sir

GILLESPIE = VARIANTS["gillespie"]


def outbreak(factor="1", extra=(), days=100, keys=None, **parameters):
    lines = f"infection = S -> I : 0.3 * ({factor}) * S * I / N", "recovery = I -> R : 0.1 * I", *extra
    return model(*lines, parameters=parameters, S=1990, I=10, days=days, keys=keys)


@pytest.mark.parametrize(
    ("pulse", "every"),
    [
        ("exp(-((t - 10.4) / 0.05)^2) / 0.05", 1),
        ("exp(-((t - 10.4) / 0.0001)^2) / 0.0001", 1),
        ("exp(-((t - 10.5) / 1)^2)", 7),
        ("exp(-((t - 15) / 2)^2) / 2", 30),
        ("exp(-t / 0.01) / 0.01", 1),
        ("tanh(50 * (t - 10.3)) - tanh(50 * (t - 10.6))", 1),
    ],
)
def test_a_pulse_between_outputs_is_checked(pulse, every):
    def campaign(v):
        return outbreak(extra=[f"vax = S -> R : v * ({pulse}) * S"], keys={"every": every}, v=v)

    assert "vax never fires" in failure(GILLESPIE(campaign(0), 100), campaign(0.15))
    runs = GILLESPIE(campaign(0.15), 200)
    assert compare(runs).passed
    assert ratio(failure(runs, campaign(0.18))) == pytest.approx(0.15 / 0.18, abs=0.03)


@pytest.mark.parametrize("period", [1, 7])
def test_a_cycle_as_long_as_the_outputs_is_blamed_on_its_own_flow(period):
    cycle = outbreak(f"1 + a * sin(2 * pi * t / {period})", days=98, keys={"every": period}, a=0.9)
    runs = GILLESPIE(cycle, 200)
    assert compare(runs).passed
    text = failure(runs, cycle.replace(parameters={"a": 0}))
    assert ("infection fires" in text, "recovery" in text) == (True, False)


@pytest.mark.parametrize("amplitude", [0.2, 1])
def test_a_season_needs_no_replay(amplitude):
    result = compare(GILLESPIE(outbreak(f"1 + {amplitude} * sin(2 * pi * t / 365)", days=365), 200))
    assert (result.passed, findings_of(result).balance.replayed) == (True, None)


def test_a_long_daily_series_is_checked_on_all_the_runs():
    days = np.arange(730)

    def given_as_series(factor):
        series = {"days": days.tolist(), "values": (factor * (1 + 0.5 * np.sin(days))).tolist()}
        return outbreak("mobility", days=729, keys={"series": {"mobility": series}})

    runs = GILLESPIE(outbreak("1 + 0.5 * sin(floor(t))", days=729), 200)
    result = compare(runs, given_as_series(1))
    assert (result.passed, findings_of(result).balance.replayed.runs) == (True, 200)
    assert ratio(failure(runs, given_as_series(1.03))) == pytest.approx(0.97, abs=0.011)


def test_the_times_of_fixed_steps_divide_each_interval_evenly():
    system = system_of(sir(days=2, interventions=[{"at": 1.5, "scale": {"beta": 0.5}}]))
    assert step_times(system, 0.4, 0.1) == pytest.approx([0, 1 / 3, 2 / 3, 1, 1.25, 1.5, 1.75, 2])
    assert step_times(system, 0.1, 0.35) == pytest.approx([*np.arange(0, 1, 0.2), *np.arange(1, 2.05, 0.1)])


def stepped(scenario, step, runs=200):
    return abm_epi.simulate(scenario, "binomial", runs=runs, seed=1, step=step)


def test_the_bias_of_fixed_steps_is_named_and_shrinks_with_them():
    leaving = model("leaving = X -> : 0.1 * X * X / 10000", X=10_000, days=30)
    biases = []
    for step in (0.5, 0.25):
        text = failure(stepped(leaving, step, 2000), None)
        assert f"bias of the fixed step of {step} days" in text
        biases.append(ratio(text) - 1)
    assert biases[0] / biases[1] == pytest.approx(2, abs=0.8)
    assert compare(stepped(leaving, 0.005)).passed


@pytest.mark.parametrize("step", [0.3, 0.013])
def test_a_replay_of_fixed_steps_repeats_the_runs(step):
    rules = [{"at": 10.4, "scale": {"gamma": 1.2}}, {"when": "I > 200", "scale": {"beta": 0.5}}]
    result = compare(stepped(sir(2000, 10, days=60, every=7, interventions=rules), step, 50))
    assert findings_of(result).balance.replayed.identical


def test_a_pulse_that_fixed_steps_step_over_is_missed():
    campaign = outbreak(extra=["vax = S -> R : 30 * exp(-((t - 10.425) / 0.003)^2) * S"], days=30)
    assert "vax never fires" in failure(stepped(campaign, 0.05, 50), None)
