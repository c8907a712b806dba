"""R0 and its kin, against closed forms."""

import json
import math

import pytest
from scipy.integrate import solve_ivp

import abm_epi
from abm_epi import Scenario, Theory, TheoryError, extinction_probability, reproduction_number
from abm_epi.theory.early_phase import ChangeKind, early_phase
from abm_epi.views.description import facts, of_scenario
from tests.support import VARIANTS, model, sir

RECOVERY = "I -> R : 0.1 * I"
MALARIA = [
    "Sh -> Ih : 0.15 * Sh * Iv / 2000",
    "Ih -> Sh : 0.05 * Ih",
    "Sv -> Iv : 0.15 * Sv * Ih / 2000",
    "-> Sv : 0.1 * (Sv + Iv)",
    "Sv -> : 0.1 * Sv",
    "Iv -> : 0.1 * Iv",
]
PATCHES = [
    "S1 -> I1 : 0.0002 * S1 * I1",
    "I1 -> R1 : 0.1 * I1",
    "S2 -> E2 : 0.0001 * S2 * I2",
    "E2 -> I2 : 0.3 * E2",
    "I2 -> R2 : 0.1 * I2",
]
STRAINS = [
    "S -> I1 : 0.3 * S * (I1 + J1) / N",
    "S -> I2 : 0.2 * S * (I2 + J2) / N",
    "R1 -> J2 : 0.9 * R1 * (I2 + J2) / N",
    "R2 -> J1 : 0.9 * R2 * (I1 + J1) / N",
    *(f"{a} -> {b} : 0.1 * {a}" for a, b in (("I1", "R1"), ("I2", "R2"), ("J1", "R"), ("J2", "R"))),
]


def infection(source, rate, target="I"):
    return f"{source} -> {target} : {rate} * {source} * I / N"


def deaths(rate, *compartments):
    return [f"{name} -> : {rate} * {name}" for name in compartments]


def built(lines, initial, **keys):
    return Scenario({"transitions": lines, **keys}, initial=initial, days=200)


STATES = {
    "risk classes": (
        [infection("L", 0.08), infection("H", 1), RECOVERY, "L -> H : 1e-4 * L", "H -> L : 9e-4 * H"],
        {"L": 4500, "H": 500, "R": 4999, "I": 1},
        {"L": 9000, "H": 1000},
    ),
    "waning leaky vaccine": (
        [infection("S", 0.3), infection("V", 0.06), RECOVERY, "V -> S : 1e-4 * V"],
        {"S": 300, "V": 600, "I": 30},
        {"S": 310, "V": 620},
    ),
    "leaky vaccine, and immunity that wanes": (
        [infection("S", 0.3), infection("V", 0.06), RECOVERY, "R -> S : 0.01 * R"],
        {"S": 300, "V": 600, "I": 30},
        {"S": 310, "V": 620},
    ),
    "milder reinfection at the same risk": (
        [f"{x} -> {y} : 0.3 * {x} * (I + 0.5 * J) / N" for x, y in ("SI", "RJ")] + [RECOVERY, "J -> R : 0.3 * J"],
        {"S": 190, "R": 800, "J": 10},
        {"S": 1000},
    ),
    "perfect vaccine": (
        [infection("S", 0.3), RECOVERY, "S -> V : 0.01 * S"],
        {"S": 300, "V": 690, "I": 10},
        {"S": 1000},
    ),
    "vaccine at birth": (
        [infection("S", 0.3), RECOVERY, "-> S : 0.002 * N", "-> V : 0.008 * N", *deaths(0.01, "S", "I", "R", "V")],
        {"S": 190, "V": 800, "I": 10},
        {"S": 1000},
    ),
    "mothers' antibodies": (
        [infection("S", 0.3), RECOVERY, "-> M : 0.01 * R", "M -> S : 0.01 * M"],
        {"S": 190, "M": 100, "R": 700, "I": 10},
        {"S": 1000},
    ),
    "reinfection and waning": (
        [infection("S", 0.3), infection("R", 0.1), RECOVERY, "R -> S : 0.01 * R"],
        {"S": 190, "R": 800, "I": 10},
        {"S": 1000},
    ),
    "two strains that enhance each other": (
        [*STRAINS, "R -> S : 0.01 * R"],
        {"S": 100, "R1": 400, "R2": 300, "R": 190, "J1": 10},
        {"S": 1000},
    ),
    "nobody susceptible": ([infection("S", 0.3), infection("V", 0.1), RECOVERY], {"R": 990, "I": 10}, {"S": 1000}),
    "a shorter illness in the vaccinated, of whom there are none": (
        [infection("S", 0.3, "E"), "E -> I : E", RECOVERY, infection("V", 0.1), "S -> V : 0.01 * S"],
        {"S": 100, "R": 890, "I": 10},
        {"S": 1000},
    ),
    "migration": (
        [*PATCHES, *(f"{x}{a} -> {x}{b} : 0.01 * {x}{a}" for x in "SIR" for a, b in ("12", "21"))],
        {"S1": 900, "I1": 100, "R2": 3000},
        {"S1": 1000, "S2": 3000},
    ),
    "ageing": (
        [*PATCHES, *(f"{x}1 -> {x}2 : 0.001 * {x}1" for x in "SIR")],
        {"S1": 500, "I1": 100, "R1": 400, "S2": 100, "R2": 2900},
        {"S1": 1000, "S2": 3000},
    ),
    "larvae": (
        [*MALARIA[:3], "-> L : 2 * (Sv + Iv) * max(1 - L / 9000, 0)", "L -> Sv : 0.05 * L", *MALARIA[4:]],
        {"Sh": 1990, "Ih": 10, "L": 8000, "Sv": 3000, "Iv": 1000},
        {"Sh": 2000, "L": 8000, "Sv": 4000},
    ),
    "awareness": (
        [infection("S", "0.3 * exp(-M / 100)"), RECOVERY, "-> M : 0.5 * I", "M -> : 0.1 * M"],
        {"S": 990, "I": 10, "M": 50},
        {"S": 1000, "M": 50},
    ),
    "predators": (
        ["S -> I : 0.001 * S * I", "I -> : 0.1 * I", "-> S : 0.1 * S", "-> P : 1e-4 * P * S", "P -> : 0.1 * P"],
        {"S": 990, "I": 10, "P": 50},
        {"S": 1000, "P": 50},
    ),
}


@pytest.mark.parametrize("case", STATES)
def test_the_state_of_r0_in_any_order_of_lines(case):
    lines, initial, expected = STATES[case]
    for order in (lines, lines[::-1], lines[1:] + lines[:1]):
        state = Theory(built(order, initial)).susceptible_state
        assert {name: count for name, count in state.items() if count} == pytest.approx(expected)


@pytest.mark.parametrize(
    ("lines", "initial", "r0", "at_equilibrium"),
    [
        (STATES["risk classes"][0], {"L": 8999, "H": 1000, "I": 1}, 1.72, 1.72),
        (STATES["waning leaky vaccine"][0], {"S": 4999, "V": 5000, "I": 1}, 1.8, 3),
        ([infection("C", 0.6), infection("A", 0.1), RECOVERY, "C -> A : 0.00018 * C"], {"C": 2000, "A": 8000}, 2, 1),
        (STATES["vaccine at birth"][0], {"S": 999, "I": 1}, 0.3 / 0.11, 0.2 * 0.3 / 0.11),
        (
            [
                *(infection("S", 1, "E"), "E -> I : 0.2 * E", RECOVERY, "S -> R : 3e-4 * S", "-> S : 1e-4 * N"),
                *deaths(1e-4, *"SEIR"),
            ],
            {"S": 10**6, "I": 1},
            0.2 / 0.2001 / 0.1001,
            0.2 / 0.2001 / 0.1001 / 4,
        ),
        (
            ["S -> I : 0.001 * S * I", "I -> : 0.1 * I", "-> S : 0.01 * S", "S -> : 0.01 * S^2 / 5000"],
            {"S": 99, "I": 1},
            1,
            50,
        ),
    ],
    ids=["risk classes", "waning vaccine", "ageing", "vaccine at birth", "ongoing vaccination", "logistic growth"],
)
def test_r0_and_the_value_at_the_disease_free_equilibrium(lines, initial, r0, at_equilibrium):
    scenario = built(lines, initial)
    assert reproduction_number(scenario) == pytest.approx(r0, rel=1e-4)
    assert Theory(scenario).equilibrium_reproduction == pytest.approx(at_equilibrium, rel=1e-6)


@pytest.mark.parametrize(
    ("lines", "reason"),
    [
        (["-> S : 0.01 * N"], "grows without end"),
        (["-> S : 5"], "grows without end|does not settle"),
        (["S -> : 0.01 * S"], "dwindles"),
        (["-> S : 5 + 4 * cos(t)", "S -> : 0.01 * S"], "change with the time"),
        (["-> S : 0.1 * S", "S -> : 0.01 * S * P", "-> P : 1e-4 * P * S", "P -> : 0.2 * P"], "does not settle"),
    ],
)
def test_a_population_with_no_equilibrium_says_so(lines, reason):
    scenario = built([infection("S", 0.3), RECOVERY, *lines], {"S": 999, "I": 1, "P": 5}, compartments=["P"])
    with pytest.raises(TheoryError, match=reason):
        Theory(scenario).equilibrium_reproduction  # noqa: B018


@pytest.mark.parametrize("reservoirs", [[], ["Sv", "Iv"]])
def test_ross_macdonald_counts_infected_vectors_and_immunises_hosts(reservoirs):
    scenario = built(MALARIA, {"Sh": 1999, "Ih": 1, "Sv": 8000, "Iv": 2000}, reservoirs=reservoirs)
    assert reproduction_number(scenario) == pytest.approx(22.5 if reservoirs else math.sqrt(22.5))
    assert Theory(scenario).herd_immunity == pytest.approx(1 - 1 / 22.5)
    assert Theory(scenario).hosts == ("Sh", "Ih")
    assert bool(facts(scenario)["assumptions"]) != bool(reservoirs)


def test_men_and_women_are_both_hosts_and_that_is_said():
    lines = ["M -> X : 0.4 * M * Y / 1000", "F -> Y : 0.9 * F * X / 1000", "X -> M : 0.2 * X", "Y -> F : 0.2 * Y"]
    found = facts(built(lines, {"M": 900, "X": 100, "F": 1000}))
    assert (found["reproduction_number"], found["herd_immunity"]) == pytest.approx((3, 2 / 3))
    assert "all are taken to be hosts" in found["assumptions"][0]


@pytest.mark.parametrize("contacts", [[], ["Sh -> Eh"]])
def test_people_who_catch_rabies_are_not_made_dogs(contacts):
    lines = [
        *("Sd -> Id : 2e-4 * Sd * Id", "Id -> : 0.1 * Id"),
        *("Sh -> Eh : 1e-6 * Sh * Id", "Eh -> Ih : 0.1 * Eh", "Eh -> Rh : 0.1 * Eh", "Ih -> : Ih"),
    ]
    scenario = built(lines, {"Sd": 990, "Id": 10, "Sh": 10**5, "Eh": 20, "Rh": 5000}, contacts=contacts)
    assert reproduction_number(scenario) == pytest.approx(2)
    assert Theory(scenario).susceptible_state["Sh"] == 105_020


def test_routes_that_saturate_together_have_the_r0_of_their_slopes():
    lines = ["S -> I : S * (1 - exp(-(0.2 * I + 0.1 * A) / N))", "I -> A : 0.1 * I", "A -> R : 0.2 * A"]
    assert Theory(built(lines, {"S": 999, "I": 1})).routes == pytest.approx({"I": 2, "A": 0.5})


def test_shares_of_a_population_have_no_chance_of_extinction():
    with pytest.raises(TheoryError, match="less than one"):
        extinction_probability(built([infection("S", 0.3), RECOVERY], {"S": 0.999, "I": 0.001}))


def cholera(growth):
    lines = ["S -> I : 0.5 * S * B / (B + 10000)", RECOVERY, "-> B : 2 * I", f"-> B : {growth} * B", "B -> : 0.5 * B"]
    return built(lines, {"S": 999, "I": 1, "B": 50}, reservoirs=["B"])


def test_cholera_can_be_stopped_by_immunity_unless_it_lives_in_the_water():
    assert reproduction_number(cholera(0.25)) == pytest.approx(4)
    assert Theory(cholera(0.25)).herd_immunity == pytest.approx(0.75)
    with pytest.raises(TheoryError, match="cannot stop it"):
        Theory(cholera(0.6)).herd_immunity  # noqa: B018


def test_the_seasonal_threshold_of_sir_is_that_of_the_mean_rate():
    rate = "0.3 * (1 + 0.5 * cos(2 * pi * t / 365)) * (1 + 0.2 * sin(2 * pi * t / 7))"
    theory = Theory(built([infection("S", rate), RECOVERY], {"S": 999, "I": 1}))
    assert (theory.period, theory.periodic_reproduction) == pytest.approx((7 * 365, 3))


def test_the_seasonal_threshold_of_seir_matches_its_expansion_for_weak_seasons():
    strength, onset, recovery, w = 0.1, 0.1, 0.1, 2 * math.pi / 30
    lines = [infection("S", f"0.3 * (1 + {strength} * cos({w} * t))", "E"), f"E -> I : {onset} * E", RECOVERY]
    # The second order in the strength, from the Fourier series of the next-generation operator.
    response = onset * recovery / ((onset + 1j * w) * (recovery + 1j * w))
    shift = strength**2 / 2 * (response / (1 - response)).real
    found = Theory(built(lines, {"S": 999, "I": 1})).periodic_reproduction
    assert found / 3 - 1 == pytest.approx(shift, rel=0.01)


def test_the_seasonal_threshold_follows_a_seasonal_population_of_vectors():
    lines = [*MALARIA[:3], "-> Sv : 200 * (1 + 0.9 * cos(2 * pi * t / 100))", *MALARIA[4:]]
    threshold = Theory(built(lines, {"Sh": 2000, "Sv": 50}, reservoirs=["Sv", "Iv"])).periodic_reproduction

    def slope(t, y):
        vectors, hosts, carriers = y
        return [
            200 * (1 + 0.9 * math.cos(2 * math.pi * t / 100)) - 0.1 * vectors,
            0.15 / threshold * carriers - 0.05 * hosts,
            0.15 * vectors * hosts / 2000 - 0.1 * carriers,
        ]

    hosts = solve_ivp(slope, (0, 600), [50, 1, 0], t_eval=[500, 600], rtol=1e-9, atol=1e-12).y[1]
    assert hosts[1] / hosts[0] == pytest.approx(1, abs=1e-3)
    assert threshold < 4.4


def test_rates_that_do_not_repeat_have_no_seasonal_threshold():
    for rate in ("0.3", "0.3 * exp(-t / 100) * (2 + cos(t))", "(2 + cos(t^2))", "(2 + cos(t) + cos(sqrt(2) * t))"):
        with pytest.raises(TheoryError, match="seasons"):
            Theory(built([infection("S", rate), RECOVERY], {"S": 999, "I": 1})).periodic_reproduction  # noqa: B018


def bistable(cases):
    lines = infection("S", 0.2), "I -> S : 0.1 * I + min(0.2 * I, 5)"
    return model(*lines, S=5000 - cases, I=cases, days=365)


def test_extinction_is_refused_where_treatment_saturates_and_given_where_it_does_not():
    assert (VARIANTS["gillespie"](bistable(200), 20)["I"][:, -1] > 0).all()
    with pytest.raises(TheoryError, match="how many there are"):
        extinction_probability(bistable(200))
    assert (VARIANTS["gillespie"](bistable(5), 20)["I"][:, -1] == 0).all()
    assert extinction_probability(bistable(5)) == 1


def test_extinction_is_refused_where_transmission_saturates_at_a_few_cases():
    with pytest.raises(TheoryError, match="how many there are"):
        extinction_probability(model("S -> I : 0.3 * S * I / (1 + I) / N", RECOVERY, S=999, I=1))


def test_a_head_count_in_a_small_patch_is_not_saturation():
    lines = "S -> I : 0.3 * S * I / (S + I + R)", RECOVERY, "X -> Y : 0.1 * X"
    assert extinction_probability(model(*lines, S=29, I=1, X=1)) == pytest.approx(1 / 3)


@pytest.mark.parametrize("cases", ["I^2", "I^1.2", "sqrt(I)"])
def test_incidence_that_is_not_linear_has_no_r0(cases):
    found = facts(model(f"S -> I : 0.05 * S * {cases} / N", RECOVERY, S=990, I=10, days=20))
    for key in ("reproduction_number", "growth_rate", "herd_immunity", "extinction_probability"):
        assert found[key] is None
    assert any(("I^2" if "^" in cases else cases) in note for note in found["notes"])


def test_a_start_below_the_threshold_that_reopens_has_no_chance_of_extinction_or_head_start():
    scenario = sir(10_000, 10, beta=0.05, days=400, interventions=[{"at": 120, "scale": {"beta": 6}}])
    phase = early_phase(scenario._system)
    assert phase.change[:2] == (120, ChangeKind.RATES)
    for ask in (lambda: extinction_probability(scenario), lambda: phase.branching.head_start):
        with pytest.raises(TheoryError):
            ask()


def test_a_signed_model_has_an_r0_but_no_theory_of_chance():
    lines = [infection("S", 0.3), RECOVERY, "-> S : 0.01 * S * (1 - S / 50)"]
    found = facts(built(lines, {"S": 99, "I": 1}, signed=True))
    assert (found["reproduction_number"], found["growth_rate"]) == pytest.approx((3, 0.2))
    assert (found["extinction_probability"], found["linear_noise_sd"], found["exact_infections"]) == (None,) * 3
    assert "signed" in found["notes"][0]


def test_describe_shows_what_was_understood():
    lines = [infection("S", 0.3, "E"), infection("V", 0.06, "E"), "E -> I : E", RECOVERY, "V -> S : 0.01 * V"]
    scenario = built(lines, {"S": 400, "V": 400, "R": 190, "I": 10})
    rows = dict(row for table in of_scenario(scenario).tables[-2:] for row in table.rows)
    assert (rows["can be infected"], rows["infected"], rows["infectious"]) == ("S and V", "E and I", "I")
    assert rows["flows that come from contact"] == "S -> E and V -> E"
    assert rows["R0 is taken at"] == "S = 500 and V = 500"
    assert (rows["R0"], rows["R at the disease-free equilibrium"]) == ("1.8", "3")
    assert json.loads(json.dumps(facts(scenario)["susceptible_state"]))["V"] == 500
    again = built([infection("S", 0.3), infection("R", 0.1), RECOVERY], {"S": 90, "R": 900, "I": 10})
    assert "Those in R can be infected" in " ".join(of_scenario(again).paragraphs)
    assert "R at the disease-free equilibrium" not in dict(of_scenario(sir()).tables[-1].rows)


@pytest.mark.parametrize(
    ("number", "expected"),
    [
        # Dogs: beta S sigma gamma / ((m + k + sigma) (m + mu)), with 35.5 million of them.
        (726, 1.58e-7 * 35.5e6 * 6 * 0.4 / (6.17 * 1.08)),
        # Signed models. Birds: beta S / (mu + delta). Influenza: beta (S + (1 - w) V) / gamma, with I shared out.
        (708, 2e-8 * 101_000 / (0.00034246 + 0.0004)),
        (851, 2.7516 * (0.9424 + 0.55 * 0.0565) * 1.0001 / 0.9989 / 2.1272),
        # beta c (theta / (q2 + d + gamma_I) + (1 - theta) xi / gamma_A), with c lowered by the 21 reported cases.
        (981, 0.054043 * 40.319 * math.exp(-21 * 0.00028286) * (0.6628 / 0.630699 + 0.3372 * 0.80987 / 0.55671)),
        (949, 1.104),
        (984, 10.25),
    ],
)
@pytest.mark.filterwarnings("ignore:the flow of .* grows with the infectious")
def test_published_models(data, number, expected):
    scenario = abm_epi.load(data / "biomodels" / f"BIOMD{number:010}.xml")
    assert reproduction_number(scenario) == pytest.approx(expected, rel=5e-4)


@pytest.mark.parametrize(
    ("lines", "initial", "left_out"),
    [
        ([infection("S", 0.5, "E"), "E -> I : 0.3 * E", RECOVERY], {"S": 99, "I": 1}, "distribution"),
        ([infection("S", "0.05 * (2 + sin(6 * t))"), "S -> I : 1e-6 * S", RECOVERY], {"S": 10**5}, "final_size"),
    ],
)
def test_describe_leaves_out_what_would_take_long_and_says_so(lines, initial, left_out):
    found = facts(built(lines, initial))
    assert found["reproduction_number"] > 0
    assert any(f"Theory(scenario).{left_out}" in note for note in found["notes"])
