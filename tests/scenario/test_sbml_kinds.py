"""Each kind of thing that an SBML file can hold, against libroadrunner."""

import numpy as np
import pytest

import abm_epi
from abm_epi import InputError, UnsupportedError
from tests.scenario.sbml_support import error_against_roadrunner, imported, sbml, settings, with_value
from tests.support import assert_mean

SIR = "species S=990 I=10 R=0 | parameter b=0.5 g=0.1 | S -> I : b * S * I / 1000 | I -> R : g * I\n"
AB = "species A=100 B=0 | parameter k=0.1 | A -> B : k * A\n"
RULES = "rate S = -b * S * I / N | rate I = I * (b * S / N - g) | rate R = g * I | rule N = S + I + R\n"
BOTH_LEVELS = {
    "initial assignments": SIR + "parameter N=2000 c h=2 | first S = N - I - R | first b = c * g | rule c = h * S / N",
    "a start that is kept": SIR + "parameter S0 g0 | first S0 = S | first g0 = g | R -> S : g0 * R * S / S0"
    " | event time > 5 : g = 0.3",
    "a size assigned": SIR + "parameter v=2 | size cell=5 | first cell = 2 * v | first I = 3 * cell",
    "concentrations": "size cell=2.5 | species A=10 | amount B=4 | boundary C=3 D | A + C -> B : cell * 0.02 * A * C"
    " | B -> : 0.01 * B * D | rule D = A + C | event time > 4 : A = A + 2; C = C / 3",
    "a size that grows": "size cell=2 | species A=10 B=1 | rate cell = 0.1 | A -> B : 0.3 * A",
    "a rule for a concentration": "size cell=4 | species A=10 B=0 | rate A = -0.1 * A | rate B = 0.1 * A",
    "rate rules": "species S=990 I=10 R=0 | parameter b=0.5 g=0.1 N\n" + RULES,
    "rate rules on parameters": "parameter S=990 I=10 R=0 b=0.5 g=0.1 N\n" + RULES,
    "a rate that decays": SIR + "rate b = -0.1 * (b - 0.2)",
    "an oscillator": "parameter x=-1 y=0 w=2 | rate x = y | rate y = -w * x",
    "tiny amounts": "species A=1e-15 B=0 | A -> B : 0.3 * A",
    "pieces and time": AB + "B -> A : piecewise(0, time < 3, 0.2, time < 3.5, 0.05 * (1 + sin(time))) * B",
    "a saw tooth": AB + "parameter u | rule u = time - piecewise(0, time < 6, 6, time < 12, 12)"
    " | -> A : piecewise(90, u > 4 && u < 4.4, 0)",
    "a long table": AB + "rule k = piecewise(" + "".join(f"{d % 7 / 50}, time < {d / 4}, " for d in range(70)) + "0)",
    "a long sum": AB + "B -> : " + " + ".join(f"B / {n}" for n in range(400, 700)),
    "functions": "function f = lambda(A, y, A * y) | function h = lambda(y, A, f(y, 2) / A)\n" + AB + "B -> : h(B, 9)",
    "local parameters": AB + "parameter r2_k=3 | B -> A : k * B : k=0.03",
    "fractions": AB + "species C=0 | 1.5 B -> 0.3 A + 2.5 C : 0.1 * B",
    "reversible": "species A=10 B=90 | A <-> B : cell * (0.1 * A - 0.2 * B)",
    "a negative flow": "species A=500 | parameter K=100 | -> A : 0.2 * A * (1 - A / K)",
    "an empty source": "species A=10 B=0 | A -> B : 2 | B -> : 0.01 * A * B",
    "a reaction's rate": AB + "species C=0 | parameter q | rule q = 2 * r1 | -> C : q + r1",
    "reserved names": "species N=50 after=0 | parameter t=0.1 t_=2 pi=0.3 exp=0.5"
    " | N -> after : t * t_ * N * PI_ID * exp",
    "mathml": AB + "-> B : tanh(time - 3) + cosh(k) + sinh(k) + tan(k) + sec(k) + csc(1) + cot(1) + log(2, A) + "
    "root(3, A) + sqrt(A) + log10(A) + arcsinh(-A) + arccosh(2) + arctanh(k) + sech(k) + csch(k) + coth(k) + "
    "arccoth(3) + arcsech(k) + arccsch(k) + piecewise(1, xor(time > 2, time > 4, A < 30), 0) + "
    "piecewise(1, A < INF, 0)",
    "no delay": SIR + "parameter T=4.1 | event time >= T : b = 0.1 : delay=0 | event I > 30 : g = 0.2 : delay=0",
    "a delay": SIR + "parameter T=4.1 d=2 | event time >= T : b = 0.1 : delay=d",
    "a delayed value": SIR + "event time > 2 : R = R + I; b = time / 10 : delay=3.1",
    "a delayed late value": SIR + "event time > 2 : R = R + I : delay=3.1 late=1",
    "a delayed season": SIR + "parameter w | rule w = sin(time) | event w > 0.5 : I = 20 : delay=7.3",
    "true from the start": SIR + "parameter T=0 | event time >= T : b = 0.1 | event I < 50 : g = 0.3",
    "true again later": AB + "event A > 50 : k = 0.5 | event time > 12 : A = 80",
    "halved each time": SIR + "event time > 3 : b = b / 2 | event I > 25 : b = b / 2; g = I / 500",
    "a swap": AB + "parameter j=0.3 | event time > 3 : A = B; B = A; k = j; j = k",
    "a count from a parameter set with it": AB + "parameter dose=5 | event time > 3 : dose = 50; A = A + dose",
    "two events swap": AB + "parameter T=3 | event time > T : A = B | event time > 3 : B = A",
    "one event undoes another's trigger": AB + "parameter on=0 | event time > 3 && on == 0 : on = 1; k = 0.3"
    " | event time > 3 && on == 0 : on = 1; B = 7",
    "a cascade": AB + "event time > 3 : A = 500 | event A > 400 : B = A; k = 0.2",
    "pulses": SIR + "parameter next=2.05 | event time >= next : next = next + 3; S = 0.8 * S; R = R + 0.2 * S",
    "a short window": AB + "parameter since=-9 | event A < 40 : since = time"
    " | -> B : piecewise(100, time > since + 2 && time < since + 2.5, 0)",
    "set below 0": AB + "event time > 3 : A = A - 200 | event time > 9 : B = -5",
    "a flag in a stiff model": AB + "parameter on=0 | A <-> B : 1e5 * (A - B) | event time > 9 : on = A / A"
    " | B -> : piecewise(0.01, on == 0, 0.2) * B",
    "an exact amount": AB + "event A == 50 : k = 1",
}
LEVEL_3 = {
    "fires on day 0": SIR + "event time >= 0 : b = 0.2 : fresh=1 | event I < 50 : g = 0.3 : fresh=1",
    "fires after a delay from day 0": SIR + "event time >= 0 : b = 0.2 : fresh=1 delay=2.1",
    "priorities": AB + "event time > 3 : A = A + 9; k = 1 : priority=1 late=1"
    " | event time > 3 : A = 2 * A; k = 0.2 : priority=2 late=1",
    "priorities with early values": AB
    + "event time > 3 : A = A + 9 : priority=-1 | event time > 3 : A = 2 * A : priority=2",
    "a trigger that lapses": AB + "event A < 50 : B = A : priority=1 lapses=1 | event A < 50 : A = 90 : priority=2",
    "a stoichiometry assigned": AB + "parameter c=2.5 | B -> n A : 0.05 * B | first n = c",
}
KINDS = {name: sbml(lines) for name, lines in (BOTH_LEVELS | LEVEL_3).items()}
KINDS |= {f"{name}, Level 2": sbml(lines, (2, 4)) for name, lines in BOTH_LEVELS.items()}
KINDS["a formula for a stoichiometry"] = sbml(AB + "parameter c=2.5 | B -> c A : 0.05 * B", (2, 4))
KINDS["Version 2"] = sbml(AB + "B -> : min(B, 3, A) * max(0.1, k) * piecewise(1, implies(A > 50, B > 20), 0)", (3, 2))
# No output falls on an event, where the two report different sides of it.
SPAN = {"days": 19.7, "points": 23}


@pytest.mark.parametrize("name", [pytest.param(x, marks=pytest.mark.slow) if "Level 2" in x else x for x in KINDS])
def test_a_kind_matches_libroadrunner(name):
    assert error_against_roadrunner(imported(KINDS[name]), KINDS[name], **SPAN) < 1e-6


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:nothing uses", "ignore:only .* people are susceptible")
@pytest.mark.parametrize("name", KINDS)
def test_a_kind_matches_after_any_number_is_changed(name):
    scenario = imported(KINDS[name])
    for key, value in settings(KINDS[name]):
        new = 0.9 * value or 0.7
        changed = scenario._with_values({key: new})
        assert error_against_roadrunner(changed, with_value(KINDS[name], key, new), **SPAN) < 1e-6, key


def test_an_event_at_an_exact_time_fires():
    runs = abm_epi.simulate(imported(sbml(AB + "event time == 2.5 : k = 0")).replace(days=9), "ode")
    assert runs["A"][0, -1] == pytest.approx(100 * np.exp(-0.25))


def test_rate_rules_that_pair_up_become_transitions():
    scenario = imported(
        sbml("""
        species cases=0 S=990 E=0 A=0 I=10 R=0 | parameter b=0.6 p=0.25 s=0.2 g=0.1 m=0.01
        rate S = 1000 * m - S * (b * I / 1000 + m) | rate E = b * S * I / 1000 - (s + m) * E
        rate A = (1 - p) * s * E - (g + m) * A | rate I = p * s * E - g * I - m * I | rate R = g * (A + I) - m * R
        rate cases = b * S * I / 1000
        """)
    )
    transfers = {t.arrow for t in scenario._model.transitions if t.sources and t.targets}
    assert transfers == {"S -> E", "E -> A", "E -> I", "A -> R", "I -> R"}
    assert scenario._model.reservoirs == {"cases"}
    assert "taken apart into transitions" in scenario.description
    # Only the counter's rule makes it a general ODE.
    assert abm_epi.reproduction_number(scenario.replace(model={"signed": False})) == pytest.approx(
        0.6 * 0.25 * 0.2 / 0.21 / 0.11
    )


@pytest.mark.parametrize(
    "lines",
    [
        "species A=100 B=0 | rate A = -0.1 * A | rate B = 0.1 * A",
        "size cell=2 | species A=50 B=0 | A -> B : cell * 0.1 * A",
        AB + "event time > 50 : k = 0",
        "species A=100 B=0 | A -> B : 0.1 * A * (1 - B / 1e9)",
    ],
)
def test_a_compartment_model_runs_as_events(lines):
    scenario = imported(sbml(lines)).replace(days=10)
    assert scenario._model.signed == ("1e9" in lines)
    assert_mean(abm_epi.simulate(scenario, "gillespie", runs=500, seed=1)["A"][:, -1], 100 / np.e)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (BOTH_LEVELS["an empty source"], "r1 goes on when A is empty"),
        (BOTH_LEVELS["a negative flow"] + " | A -> : 0.01 * A", "the flow of r1 is negative"),
        (BOTH_LEVELS["a rate that decays"], "b follows a rate rule"),
        (AB + "event time > 3 : k = A / 1000", "k holds a value"),
        (AB + "event A < time : k = 0", "mixes amounts with time"),
        (BOTH_LEVELS["set below 0"], "A is negative on day 4"),
    ],
)
def test_a_stochastic_engine_names_what_has_no_meaning_for_it(stochastic, lines, message):
    with pytest.raises(UnsupportedError, match=f"general ODE: .*{message}.*use ode"):
        stochastic(imported(sbml(lines)))


@pytest.mark.filterwarnings("ignore:R looks like a tally")
@pytest.mark.parametrize(
    ("lines", "population", "said"),
    [
        (SIR + "species total=1000", 1000, "No reaction changes total"),
        (SIR + "species total | rule total = S + I + R", 1000, ""),
        (SIR + "species V=500 | parameter N | rule N = S + I + R + V", 1500, ""),
        (SIR + "species C=10 | -> C : b * S * I / 1000", 1000, "enter C: a counter"),
        ("species S=90 ever=10 I=10 | S -> ever + I : S * I / 100 | I -> : I", 100, "enter ever: a counter"),
        ("species I=10 total_out=7 R=5 | I -> total_out + R : I", 15, "enter total_out: a counter"),
        ("species I=10 R=5 | I -> : 0.1 * I | -> R : 0.1 * I", 15, ""),
        (SIR + "rate b = -0.1 * b", 1000, "reservoirs: b"),
    ],
)
def test_only_people_add_up_to_the_population(lines, population, said):
    scenario = imported(sbml(lines))
    assert scenario.population == population
    assert said in scenario.description if said else not scenario.description


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (AB + "event A < 50 : k = 1 : delay=2", "delay, whose trigger depends on more than the time"),
        (AB + "event time > 2 : k = 1 : delay=A", "a delay that changes"),
        (AB + "event sin(time) > 0 : B = A : delay=9", "can change while it waits"),
        (AB + "event time > 2 : B = 1 : priority=A", "a priority that is not a number"),
        (AB + "B -> : factorial(time) * B", "function factorial"),
        (AB + "B -> : q * B", "uses q, which the model does not define"),
        (AB + "parameter q | B -> : q * B", "q, which has no initial value"),
        (AB + "rule k = 1 | rate k = 2", "a second formula for k"),
        (AB + "parameter q | first q = k | first k = q", "defined through itself"),
        (AB + "B -> : r2", "defined through itself"),
        ("function f = lambda(x, f(x))\n" + AB + "B -> : f(B)", "defined through itself"),
        ("species A=1 | rate cell = 1 | rate A = 1", "a compartment whose size varies"),
        ("species A=1", "no reaction or rate rule"),
        (
            "function f0 = lambda(x, x)\n"
            + "".join(f"function f{n + 1} = lambda(x, f{n}(x) + f{n}(x))\n" for n in range(40))
            + AB
            + "B -> : f40(B)",
            "expands past the limit",
        ),
    ],
    ids=lambda value: value[-30:],
)
def test_what_is_left_is_refused_by_name(lines, message):
    with pytest.raises(InputError, match=message):
        imported(sbml(lines))


def test_a_package_is_refused_only_if_it_is_used():
    package = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true" level='
    declared = sbml(AB).replace("level=", package, 1)
    assert imported(declared) == imported(sbml(AB))
    part = '<comp:listOfSubmodels><comp:submodel comp:id="a" comp:modelRef="b"/></comp:listOfSubmodels></model>'
    with pytest.raises(UnsupportedError, match="the SBML package comp"):
        imported(declared.replace("</model>", part))


@pytest.mark.parametrize("solver", ["LSODA", "RK45", "Euler"])
def test_a_signed_scenario_goes_below_0(solver):
    keys = {"transitions": ["out = A -> B : 2", "back = -> C : A"], "signed": True}
    scenario = abm_epi.Scenario(keys, initial={"A": 4, "C": -1}, days=5)
    runs = abm_epi.simulate(scenario, "ode", solver=solver, step=0.001)
    assert [runs[name][0, -1] for name in ("A", "C", "new(back)")] == pytest.approx([-6, -6, -5], abs=0.01)


def test_initial_names_a_value_on_day_0():
    scenario = abm_epi.Scenario(
        ["A -> B : rate * A"],
        parameters={"k": 0.1, "rate": "initial(k) * initial(B) / 20", "size": 100},
        initial={"A": "size - initial(B)", "B": 10},
        interventions=[{"at": 1, "set": {"k": 5}}],
        days=10,
    ).replace(initial={"B": 20})
    assert abm_epi.simulate(scenario, "ode")["A"][0, -1] == pytest.approx(80 / np.e)
    with pytest.raises(InputError, match="through itself"):
        scenario.replace(initial={"B": "initial(A)"})
