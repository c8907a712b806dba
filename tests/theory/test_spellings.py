"""R0 of models that say the same as a textbook one in other words, and what is said where the words leave doubt."""

import math
import warnings

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import i0e

import abm_epi
from abm_epi import Scenario, ScenarioWarning, Theory, TheoryError, extinction_probability, reproduction_number

INFECTION, RECOVERY = "S -> I : 0.5 * S * I / N", "I -> R : 0.2 * I"
SIR = [INFECTION, RECOVERY]
WATER = ["S -> I : 0.0005 * S * I", RECOVERY, "-> W : 1.5 * I", "W -> : 0.25 * W"]
CELLS = ["-> S : 10", "S -> : 0.01 * S", "I -> : 0.5 * I", "-> W : 100 * I", "W -> : 3 * W"]


def built(lines, initial=None, parameters=None, keys=None, **table):
    """Return a scenario and the warnings that it gives."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ScenarioWarning)
        scenario = Scenario(
            {"transitions": lines, **table},
            initial=initial or {"S": 999, "I": 1},
            parameters=parameters or {},
            days=100,
            **(keys or {}),
        )
    return scenario, " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("lines", "r0"),
    [
        ([*SIR, "I -> R : where(I > 0, 0.4 * I, 0)"], 0.5 / 0.6),
        ([*SIR, "I -> R : (I >= 1) * 0.4 * I"], 0.5 / 0.6),
        ([*SIR, "I -> R : where(I > 20, 0.4 * I, 0)"], 2.5),
        (["S -> I : where(I == 0, 0, 0.5 * S * I / N)", RECOVERY], 2.5),
        ([INFECTION, "I -> R : where(I > 0, 0.2 * I, 0)"], 2.5),
        (["S -> I : 0.5 * S * I / N / (1 + sqrt(I / 50))", RECOVERY], 2.5),
        (["S -> I : 0.5 * S * I / N * (1 + J / I)", "I -> J : 0.2 * I", "J -> R : 0.2 * J"], 5),
        (
            [f"S -> {x} : 0.25 * S * (I + J) / N" for x in "IJ"]
            + [f"{x} -> R : 0.2 * {x} + min(0.4 * (I + J), 50) * {x} / (I + J)" for x in "IJ"],
            0.5 / 0.6,
        ),
        (
            [f"S -> {x} : {b} * S * (I + J) / N * {x} / (I + J)" for x, b in (("I", 0.5), ("J", 0.7))]
            + [RECOVERY, "J -> R : 0.2 * J"],
            3.5,
        ),
    ],
)
def test_guards_and_shares_count_as_they_do_for_the_first_case(lines, r0):
    scenario, said = built(lines)
    assert reproduction_number(scenario) == pytest.approx(r0)
    assert not said


def test_a_threshold_on_shares_of_a_population_is_not_passed_by_the_first_case():
    scenario, _ = built([*SIR, "I -> R : where(I > 0.01, 0.4 * I, 0)"], {"S": 0.999, "I": 0.001})
    assert reproduction_number(scenario) == pytest.approx(2.5)


@pytest.mark.parametrize(
    "lines",
    [
        ["S -> I : 0.5 * S * I^1.001 / N", RECOVERY],
        ["S -> I : 0.5 * S * I^0.999 / N", RECOVERY],
        [*SIR, "I -> R : where(I > 0, 5, 0)"],
        ["S -> I : 0.5 * S * max(I, J) / N", "I -> J : 0.2 * I", "J -> R : 0.2 * J"],
        ["S -> I : where(I > 0, 0.5 * S * (I + J) / N, 0)", "I -> J : 0.2 * I", "J -> R : 0.2 * J"],
    ],
)
def test_a_rate_per_case_that_has_no_limit_gives_no_r0(lines):
    with pytest.raises(TheoryError, match=r"when (they|cases) are few"):
        reproduction_number(built(lines)[0])


@pytest.mark.parametrize(
    ("lines", "r0"),
    [
        ([*WATER, "S -> I : 1e-4 * S * W"], 5.5),
        ([*WATER, "S + W -> I : 1e-4 * S * W"], 2.5 + 7.5 * 0.1 / 0.35),
        ([*CELLS, "S -> I : 1e-4 * S * W"], 200 * 0.1 / 3),
        ([*CELLS, "S + W -> I : 1e-4 * S * W"], 200 * 0.1 / 3.1),
    ],
)
def test_an_environment_counts_if_it_is_listed_and_is_asked_for_if_not(lines, r0):
    listed, said = built(lines, {"S": 999, "I": 1, "W": 500}, reservoirs=["W"])
    assert (reproduction_number(listed), said) == (pytest.approx(r0), "")
    unlisted, said = built(lines, {"S": 999, "I": 1, "W": 500})
    assert 'Add "W" to `reservoirs`' in said
    with pytest.raises(TheoryError, match="reservoirs"):
        reproduction_number(unlisted)


def test_an_environment_that_is_declared_infected_is_not_made_into_people():
    scenario, _ = built([*CELLS, "S -> I : 1e-4 * S * W"], {"S": 1000, "W": 10}, infected=["I", "W"])
    assert reproduction_number(scenario) ** 2 == pytest.approx(200 * 0.1 / 3)


def test_an_import_lists_its_environment(tmp_path):
    libsbml = pytest.importorskip("libsbml")
    document = libsbml.readSBMLFromString(built([*WATER, "S -> I : 1e-4 * S * W"])[0].to_sbml())
    document.getModel().unsetAnnotation()
    (tmp_path / "water.xml").write_text(libsbml.writeSBMLToString(document))
    scenario = abm_epi.load(tmp_path / "water.xml")
    assert reproduction_number(scenario) == pytest.approx(5.5)
    assert "add to W" in scenario.description


@pytest.mark.parametrize("flow", ["0.1 * (I - W)", "a * I + (r - d) * W"])
def test_shedding_net_of_decay(flow):
    parameters = {"a": 0.1, "r": 0.2, "d": 0.3} if "a" in flow else {}
    lines = [*SIR, "S -> I : 0.0005 * S * W", f"-> W : {flow}"]
    scenario, _ = built(lines, parameters=parameters, reservoirs=["W"])
    theory = Theory(scenario)
    assert (reproduction_number(scenario), theory.herd_immunity, theory.growth_rate) == pytest.approx((5, 0.8, 0.4))
    with pytest.raises(TheoryError):
        extinction_probability(scenario)


@pytest.mark.parametrize(
    ("lines", "r0"),
    [
        (["S -> : b * S * I / N", "-> I : b * S * I / N", "I -> : g * I", "-> R : g * I"], 2.5),
        (["S -> I : b * S * (I + J) / N", "I -> : g * I", "-> J : g * I", "J -> R : g * J"], 5),
        (["S -> E : b * S * I / N", "E -> : 0.4 * E", "-> I : 0.3 * E", "I -> : g * I"], 2.5 * 0.75),
        (["S -> I : b * S * I / N", "I -> R : g * I", "R -> : (b + g) * R", "-> I : g * R"], 2.5 * 0.7 / 0.5),
        (["S -> : b * S * I / N", "-> I : g * b * S * I / N", "-> R : (1 - g) * b * S * I / N", RECOVERY], 0.5),
    ],
)
def test_a_loss_and_a_matching_gain_are_a_move(lines, r0):
    for order in (lines, lines[::-1]):
        scenario, said = built(order, parameters={"b": 0.5, "g": 0.2})
        assert reproduction_number(scenario) == pytest.approx(r0)
        assert "read as a move" in said
        assert "looks like a tally" not in said


def test_a_gain_that_hides_a_move_among_other_terms_gives_no_r0():
    scenario, said = built([*SIR, "S -> : 0.001 * S * J", "-> J : 0.001 * S * J + 0.01", "J -> R : 0.1 * J"])
    assert "a line of its own" in said
    with pytest.raises(TheoryError, match="of its own"):
        reproduction_number(scenario)


def test_both_halves_of_an_infection_are_mixed():
    mixing = np.array([[0.8, 0.2], [0.3, 0.7]])
    lines = ["S -> : 0.5 * S * I / N", "-> I : 0.5 * S * I / N", RECOVERY]
    groups = {"groups": {"names": ["a", "b"], "mixing": mixing.tolist()}}
    runs = abm_epi.simulate(built(lines, {"S": [999, 500], "I": [1, 0]}, keys=groups)[0], "ode")

    def slope(t, y):
        new = 0.5 * y[:2] * (mixing @ (y[2:] / [1000, 500]))
        return np.concatenate([-new, new - 0.2 * y[2:]])

    left = solve_ivp(slope, (0, 100), [999, 500, 1, 0], rtol=1e-9, atol=1e-9).y[:2, -1]
    assert np.ravel(runs["S[b]"])[-1] == pytest.approx(left[1], rel=1e-4)
    assert np.ravel(runs["total(infection)"])[-1] == pytest.approx(1499 - left.sum(), rel=1e-4)


@pytest.mark.parametrize("factor", ["0.9", "2", "k"])
@pytest.mark.parametrize("waning", [[], ["R -> S : 0.01 * R"]])
def test_reinfection_at_a_multiple_of_the_rate_is_not_where_people_start(factor, waning):
    lines = ["S -> I : b * S * I / N", RECOVERY, f"R -> I : {factor} * b * R * I / N", *waning]
    parameters = {"b": 0.5, "k": 3} if factor == "k" else {"b": 0.5}
    assert reproduction_number(built(lines, {"S": 499, "I": 1, "R": 500}, parameters)[0]) == pytest.approx(2.5)


def test_a_lower_risk_after_waning_is_not_where_people_start_whatever_its_factors():
    lines = ["S -> I : 2 * b * S * I / N", RECOVERY, "R -> P : 0.01 * R", "P -> I : b * P * I / N"]
    assert reproduction_number(built(lines, {"S": 499, "I": 1, "P": 500}, {"b": 0.25})[0]) == pytest.approx(2.5)


def test_doubt_about_where_people_start_is_said_and_can_be_settled():
    lines, initial = [*SIR, "R -> I : 2 * R * I / N"], {"S": 500, "R": 500}
    with pytest.warns(ScenarioWarning, match="add `-> S : 0`"):
        reproduction_number(built(lines, initial)[0])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert reproduction_number(built([*lines, "-> S : 0"], initial)[0]) == pytest.approx(2.5)
        assert reproduction_number(built([*lines, "-> R : 0"], initial)[0]) == pytest.approx((2.5 + 10) / 2)


@pytest.mark.parametrize(
    ("rate", "mean"),
    [
        ("where(sin(2 * pi * t / 7) > -0.5, 1, 0.2) * (1 + 0.3 * cos(2 * pi * t / 365))", 2 / 3 + 0.2 / 3),
        ("where(cos(2 * pi * t / 365) > 0.9999, 20, 0.1)", 0.1 + 19.9 * math.acos(0.9999) / math.pi),
        ("(0.1 + 100 * exp(1e5 * (cos(2 * pi * t / 365) - 1)))", 0.1 + 100 * i0e(1e5)),
    ],
)
def test_the_seasonal_threshold_follows_switches_and_pulses(rate, mean):
    scenario, _ = built([f"S -> I : {rate} * S * I / N", RECOVERY])
    assert Theory(scenario).periodic_reproduction == pytest.approx(mean / 0.2, rel=1e-3)


def test_snails_are_vectors_though_larvae_stand_between_them_and_people():
    lines = [
        *("S -> I : 1e-5 * S * C", "I -> S : 0.01 * I", "-> M : 2 * I", "M -> : 2 * M", "-> C : 10 * Is", "C -> : C"),
        *("Ss -> Is : 1e-5 * Ss * M", "-> Ss : 50", "Ss -> : 0.05 * Ss", "Is -> : 0.05 * Is"),
    ]
    theory = Theory(built(lines, {"S": 999, "I": 1, "Ss": 1000}, reservoirs=["M", "C"])[0])
    assert (theory.hosts, theory.herd_immunity) == (("S", "I"), pytest.approx(0.5))


def test_spillover_is_counted_as_infection_once_the_warning_is_followed():
    lines, initial = [*WATER[:2], "Sh -> Ih : 1e-5 * Sh * I", "Ih -> Rh : 0.1 * Ih"], {"S": 999, "I": 1, "Sh": 5000}
    assert 'contacts = ["Sh -> Ih"]' in built(lines, initial)[1]
    scenario, said = built(lines, initial, contacts=["Sh -> Ih"])
    runs = abm_epi.simulate(scenario, "ode")
    assert runs["total(infection)"] == pytest.approx(5999 - runs["S"] - runs["Sh"], abs=1e-3)
    assert (reproduction_number(scenario), said) == (pytest.approx(2.5), "")


@pytest.mark.parametrize(
    "lines",
    [
        ["-> I : 0.0005 * S * I - 0.1 * I", "I -> : 0.1 * I", "-> S : 1 - 0.001 * S"],
        ["S -> E : 0.0005 * S * I", "E -> I : 0.2 * E - 0.1 * I", RECOVERY],
        [INFECTION, "I -> R : 0.2 * I + 1"],
        [*SIR, "I -> R : -0.1 * I"],
    ],
)
def test_a_general_ode_whose_infected_have_net_flows_has_no_r0(lines):
    infected = ["E", "I"] if "E" in lines[0] else ["I"]
    with pytest.raises(TheoryError, match="signed"):
        reproduction_number(built(lines, signed=True, infected=infected)[0])
