"""The binomial engine, against the laws of its own chain."""

import math

import numpy as np
import pytest
from scipy import stats

import abm_epi
from tests.support import FALSE_ALARM, assert_alike, assert_law, assert_mean, model, sir


def steps(scenario, step, runs=4000):
    return abm_epi.simulate(scenario, "binomial", step=step, runs=runs, seed=1)


@pytest.mark.parametrize(("count", "rate"), [(5, 0.3), (40, 0.2), (40, 3), (300, 0.04), (300, 0.7), (10**5, 1e-4)])
def test_one_step_is_binomial(count, rate):
    runs = steps(model(f"X -> Y : {rate} * X", X=count), 1, 40_000)
    assert_law(runs["Y"][:, -1], stats.binom, count, -math.expm1(-rate))


def test_a_step_of_a_trillion_keeps_its_mean_and_spread():
    chance = -math.expm1(-0.3)
    left = steps(model("X -> Y : 0.3 * X", X=10**12), 1, 20_000)["Y"][:, -1]
    assert (
        stats.kstest(left, stats.norm(1e12 * chance, math.sqrt(1e12 * chance * (1 - chance))).cdf).pvalue > FALSE_ALARM
    )


def test_those_who_leave_are_shared_among_the_exits_and_go_no_further():
    runs = steps(model("X -> A : 1 * X", "X -> B : 3 * X", "X -> : 0 * X", "A -> C : 50 * A", "-> D : 7", X=30), 1)
    for name, share in (("A", 0.25), ("B", 0.75)):
        assert_law(runs[name][:, -1], stats.binom, 30, share * -math.expm1(-4))
    assert_law(runs["D"][:, -1], stats.poisson, 7)
    assert not runs["C"].any()


def test_it_equals_a_chain_written_with_numpy():
    rng, (s, i) = np.random.default_rng(1), np.repeat([[480], [20]], 4000, axis=1)
    for k in range(40):
        beta = 0.6 * (0.5 if k * 0.5 >= 8 else 1)
        infections, recoveries = rng.binomial(s, -np.expm1(-beta * i / 500 * 0.5)), rng.binomial(i, -math.expm1(-0.1))
        s, i = s - infections, i + infections - recoveries
    runs = steps(sir(500, 20, beta=0.6, gamma=0.2, days=20, interventions=[{"at": 8, "scale": {"beta": 0.5}}]), 0.5)
    assert_alike(runs["S"][:, -1], s)
    assert_alike(runs["I"][:, -1], i)


@pytest.mark.parametrize(("step", "taken"), [(0.25, 4), (0.3, 4), (0.1, 10), (5, 1)])
def test_steps_are_equal_between_outputs_and_use_the_rates_of_their_start(step, taken):
    assert_mean(steps(model("-> X : 1000 * t"), step)["X"][:, -1], 1000 * (taken - 1) / (2 * taken))


def test_a_short_step_gives_the_exact_law():
    scenario = sir(200, 5, days=30)
    assert_alike(
        steps(scenario, 0.01, 2000)["I"][:, -1], abm_epi.simulate(scenario, "gillespie", runs=2000, seed=2)["I"][:, -1]
    )


def test_it_needs_a_step_and_refuses_what_has_no_one_source(cli):
    with pytest.raises(abm_epi.InputError, match="needs a `step`"):
        steps(sir(), None)
    with pytest.raises(abm_epi.InputError, match="2e\\+14 steps"):
        steps(sir(), 1e-12)
    with pytest.raises(abm_epi.UnsupportedError, match="two things at once: A \\+ B -> C"):
        steps(model("A + B -> C : A * B", A=5, B=5), 1)
    assert abm_epi.simulate(sir(run={"engine": "binomial", "step": 0.5}), runs=2).engine == "binomial"
    assert cli("run", "village", "--engine", "binomial", "--step", 0.5, "--runs", 5, "--out", "o")[0] == 0
    assert abm_epi.load_results("o").engine == "binomial"


def test_compare_picks_it_only_if_asked_and_shows_the_bias_of_the_step(cli):
    assert "binomial" not in cli("compare", "village", "--runs", 30, "--preset", "hamlet", "--days", 20)[1]
    result = abm_epi.compare(steps(sir(10_000, 50), 0.5, 200))
    recovery = result.checks().set_index("check").filter(like="recovery", axis=0).iloc[0]
    assert (result.verdict, "step" in result.explanation, recovery.status) == ("unexplained", True, "fail")
    assert abm_epi.compare(steps(sir(500, 10, days=60), 0.02, 100)).passed
