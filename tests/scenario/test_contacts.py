"""Contacts go through mixing, the graph and the line list, whatever compartment they lead to."""

import networkx as nx
import numpy as np
import pytest
from scipy import integrate, optimize, stats

import abm_epi
from abm_epi import InputError, ScenarioWarning
from abm_epi.cli.main import main
from tests.support import VARIANTS, assert_mean, model

ode = VARIANTS["ode"]
SIR = ["S -> I : beta * S * I / N", "I -> R : 0.2 * I"]
SILENT = ["S -> I : p * beta * S * I / N", "S -> A : (1 - p) * beta * S * I / N", "I -> R : 0.2 * I"]
REINFECTION = [["L -> I : k * L", "L -> I : p * beta * L * I / N"], ["L -> I : k * L + p * beta * L * I / N"]]
TEN_CONTACTS = {"names": ["a", "b"], "sizes": [5000, 5000], "mixing": [[5, 5], [5, 5]]}


def solved(slopes, start, days):
    times = np.arange(days + 1)
    return integrate.solve_ivp(lambda _, y: slopes(*y), (0, days), start, t_eval=times, rtol=1e-9, atol=1e-9).y


def one_run(engine, scenario):
    return abm_epi.simulate(scenario, engine, runs=1, seed=1, workers=1)


@pytest.mark.parametrize("lines", REINFECTION)
def test_reinfection_is_mixed_and_progress_is_not(lines):
    def slopes(s, latent, i):
        force = 0.05 * i / 10_000
        onset = (0.0002 + 0.4 * force) * latent
        return -force * s, force * s - onset, onset - 0.005 * i

    parameters = {"p": 0.4, "beta": 0.005, "k": 0.0002}
    transitions = ["S -> L : beta * S * I / N", *lines, "I -> R : 0.005 * I"]
    runs = ode(model(*transitions, I=100, days=3650, parameters=parameters, keys={"groups": TEN_CONTACTS}))
    s, _, i = solved(slopes, [9900, 0, 100], 3650)
    assert runs["I"][0] == pytest.approx(i, rel=1e-4, abs=1e-3)
    assert round(runs["I"].max()) == 3068
    assert runs.outcomes().infections.item() == pytest.approx(9900 - s[-1], rel=1e-5)


def test_superinfection_is_mixed_but_those_who_move_are_not():
    lines = ["S -> I : b * S * (I + J) / N", "I -> J : b * I * (I + J) / N", "J -> I : J", "I -> S : I"]
    groups = {"names": ["a", "b"], "mixing": [[3, 1], [0.5, 2]]}
    system = model(*lines, S=[9, 9], parameters={"b": 0.1}, keys={"groups": groups})._system
    s, i, j = counts = np.array([[70.0, 10], [20, 30], [10, 5]])
    force = 0.1 * np.array(groups["mixing"]) @ ((i + j) / (s + i + j))
    assert system.rates(counts.ravel())[:4] == pytest.approx([*force * s, *force * i])


def test_births_to_the_infected_are_infections_and_are_not_mixed():
    lines = [*SIR, "-> S : 0.01 * (N - 0.3 * I)", "-> I : 0.003 * I"]
    grouped = model(*lines, I=100, days=50, parameters={"beta": 0.04}, keys={"groups": TEN_CONTACTS})
    pooled = model(*lines, S=9900, I=100, days=50, parameters={"beta": 0.4})
    assert ode(grouped)["total(infection)"] == pytest.approx(ode(pooled)["total(S -> I) + total(-> I)"], rel=1e-5)


def test_a_silent_branch_counts_in_the_final_size():
    runs = ode(model(*SILENT, S=9990, I=10, days=300, parameters={"beta": 0.8, "p": 0.5}))
    size = optimize.brentq(lambda z: 9990 * (1 - np.exp(-4 * (10 + z / 2) / 10_000)) - z, 100, 9990)
    assert runs.outcomes().infections.item() == pytest.approx(size, rel=1e-5)


def test_a_silent_branch_stays_in_its_household(people):
    def infections(s, i):
        """Each infectious person reaches each of three housemates at the rate 2 / 3."""
        if not s or not i:
            return 0
        chance = s * 2 / 3 / (s * 2 / 3 + 0.2)
        return chance * (1 + (infections(s - 1, i + 1) + infections(s - 1, i)) / 2) + (1 - chance) * infections(
            s, i - 1
        )

    keys = {"contacts": {"kind": "households", "size": 4, "community": 0}, "every": 300}
    runs = people(model(*SILENT, S=39, I=1, days=300, parameters={"beta": 2, "p": 0.5}, keys=keys), 2000, mesa_runs=60)
    assert runs["S"].min() == 36
    assert_mean(runs.outcomes().infections, infections(3, 1) * 39 / 40)


@pytest.mark.parametrize("engine", ["agents", "mesa"])
def test_reinfection_comes_from_a_neighbour_and_progress_from_nobody(engine):
    graph = nx.random_regular_graph(4, 200, seed=1)
    lines = ["S -> L : beta * S * I / N", *REINFECTION[1], "I -> R : 0.1 * I"]
    parameters = {"beta": 1, "p": 0.5, "k": 0.05}
    runs = one_run(engine, model(*lines, S=190, I=10, days=60, parameters=parameters, keys={"contacts": graph}))
    moves = runs.line_list(0)
    onsets = moves[moves["from"] == "L"]
    met = onsets.dropna(subset="infector")
    assert 10 < len(met) < len(onsets) - 10
    assert all(graph.has_edge(*pair) for pair in zip(met.person, met.infector, strict=True))
    assert set(met.route) == {"I"}
    assert onsets.route.isna().equals(onsets.infector.isna())
    assert len(runs.transmission_tree(0).cases) == 10 + runs.outcomes().infections.item()


def test_superinfection_on_a_graph_has_the_hazard_of_each_pair(people):
    # Two people with one strain each. Whoever has both passes on either, so each is reached at the rate 0.5 / 2.
    lines = [f"S -> {x} : b * S * ({x} + C) / N" for x in "AB"]
    lines += ["A -> C : b * A * (B + C) / N", "B -> C : b * B * (A + C) / N"]
    scenario = model(*lines, A=1, B=1, days=2, parameters={"b": 0.5}, keys={"contacts": nx.path_graph(2)})
    runs = people(scenario, 3000, mesa_runs=150)
    assert_mean(runs["C"][:, -1], 2 * (1 - np.exp(-0.5)), slack=0.05 * people.leaps)
    assert not runs.outcomes().infections.any()


def test_susceptibility_bears_on_contact_and_not_on_progress(people):
    lines = ["S -> L : beta * S * I / N", *REINFECTION[1]]
    keys = {"people": {"susceptibility": "gamma(shape=0.2)"}}
    scenario = model(*lines, L=200, days=2, parameters={"beta": 0, "p": 1, "k": 0.5}, keys=keys)
    assert_mean(people(scenario, 100, mesa_runs=10)["L"][:, -1], 200 * np.exp(-1), slack=3 * people.leaps)


@pytest.mark.parametrize("engine", ["agents", "mesa"])
def test_silent_cases_are_in_the_tree(engine):
    runs = one_run(engine, model(*SILENT, S=290, I=10, days=200, parameters={"beta": 1, "p": 0.5}))
    cases = runs.transmission_tree(0).cases
    assert len(cases) == 300 - runs["S"][0, -1]
    assert cases.offspring.sum() == len(cases) - 10
    assert cases.ended.all()


@pytest.mark.parametrize("engine", ["agents", "mesa"])
def test_routes_under_a_saturating_rate_of_contact(engine):
    # Nobody recovers and new cases stay latent, so 20 * 1 and 60 * 0.5 are the routes' weights throughout.
    parameters = {"M": "S + E + I + A", "contacts": "0.6 * M / (1000 + M)"}
    lines = ["S -> E : contacts * S * (I + 0.5 * A) / M", "E -> I : 0 * E", "I -> A : 0 * I"]
    moves = one_run(engine, model(*lines, S=920, I=20, A=60, days=100, parameters=parameters)).line_list(0)
    assert set(moves.route) == {"I", "A"}
    assert moves.infector.notna().all()
    assert stats.binomtest(int((moves.route == "I").sum()), len(moves), 0.4).pvalue > 1e-4
    assert stats.binomtest(len(moves), 920, 1 - np.exp(-0.3 * 50 / 1000 * 100)).pvalue > 1e-4


def responding(flow, parameters, contacts=None, **keys):
    table = {"transitions": [*SIR, f"response = S -> V : {flow}"], "contacts": contacts}
    parameters = {"beta": 0.04, **parameters}
    return abm_epi.Scenario(table, parameters=parameters, groups=TEN_CONTACTS, initial={"I": 100}, days=30, **keys)


def responses_per_infection(scenario):
    runs = ode(scenario)
    return runs["V"][0, -1] / runs["total(S -> I)"][0, -1]


def test_a_flow_that_may_be_a_response_is_one_until_the_model_says():
    with pytest.warns(ScenarioWarning, match=r'response to prevalence.*contacts = \["response"\] under \[model\]'):
        unsettled = responding("v * S * I / N", {"v": 0.02})
    assert responses_per_infection(unsettled) == pytest.approx(0.02 / 0.4)
    assert responses_per_infection(responding("v * S * I / N", {"v": 0.02}, [])) == pytest.approx(0.02 / 0.4)
    for label in ("response", "S->V"):
        assert responses_per_infection(responding("v * S * I / N", {"v": 0.02}, [label])) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("flow", "parameters"),
    [
        ("0.5 * beta * S * I / N", {}),
        ("b2 * S * I / N", {"b": 0.08, "beta": "0.5 * b", "b2": "b / 4"}),
        ("0.5 * beta * S * I / N", {"beta": "b * (1 + a * cos(t))", "b": 0.04, "a": 0.2}),
        ("0.5 * beta * S * I / N", {"beta": "where(t < 9, b0, b1)", "b0": 0.04, "b1": 0.02}),
        ("0.5 * beta * S * I / N", {"beta": "-log(1 - p)", "p": 0.04}),
        ("(1 - p) * 0.06 * S * I / N", {"beta": "p * 0.06", "p": 2 / 3}),
    ],
)
def test_a_flow_that_shares_a_rate_is_a_contact_even_if_left_out(flow, parameters):
    for contacts in (None, []):
        assert responses_per_infection(responding(flow, parameters, contacts)) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("flow", "parameters", "keys"),
    [
        ("0.02 * S * I / N", {}, {}),
        ("v * S * I / N", {"v": 0.02, "N": 5000}, {}),
        ("v * y * S * I / N", {"v": 0.02, "beta": "0.04 * y", "y": "1 + a * cos(w * t)", "a": 0.2, "w": 0.1}, {}),
        ("v * S * I / N", {"v": 0.02, "x": 0.5}, {"interventions": [{"at": 5, "scale": {"beta": "x", "v": "x"}}]}),
    ],
)
def test_a_size_a_season_or_a_switch_is_no_shared_rate(flow, parameters, keys):
    with pytest.warns(ScenarioWarning, match="response to prevalence"):
        assert responses_per_infection(responding(flow, parameters, **keys)) == pytest.approx(0.05)


@pytest.mark.parametrize(
    ("label", "message"), [("respons", "Did you mean 'response'"), ("I -> R", "cannot come from contact")]
)
def test_mistakes_in_the_key(label, message):
    with pytest.raises(InputError, match=f"model.contacts: .*{message}"):
        responding("0.02 * S * I / N", {}, [label])


def test_a_silent_branch_that_shares_a_line_with_vaccination_is_not_counted():
    with pytest.warns(ScenarioWarning, match="a line of its own"):
        runs = ode(responding("beta * S * I / N + 0.01 * S", {}))
    assert runs["total(infection)"] == pytest.approx(runs["total(S -> I)"])


@pytest.mark.parametrize(
    ("lines", "quantity"),
    [
        ([*SIR, "-> C : beta * S * I / N"], "infection"),
        ([*SIR, "-> C : 0.1 * beta * I * S / N"], "infection"),
        (["S -> I + C : beta * S * I / N", "I -> R : 0.2 * I"], "infection"),
        ([*SIR, "death = I -> D : 0.01 * I", "-> C : 0.01 * I"], "death"),
        ([*SIR, "-> C : 0.2 * I"], "I -> R"),
    ],
)
def test_a_tally_is_pointed_out(lines, quantity):
    keys = {"parameters": {"beta": 0.3}, "initial": {"S": 99, "I": 1}, "days": 1}
    with pytest.warns(ScenarioWarning, match=rf"^C looks like a tally.* total\({quantity}\) .*`reservoirs`"):
        abm_epi.Scenario(lines, **keys)
    assert abm_epi.Scenario({"transitions": lines, "reservoirs": ["C"]}, **keys).population == 100


@pytest.mark.parametrize("line", ["-> V : 5", "-> V : 0.01 * N", "S -> V : 0.1 * S"])
def test_people_who_arrive_and_stay_are_no_tally(line):
    assert not model(*SIR, line, S=99, parameters={"beta": 0.3})._system.warnings


def test_a_tally_of_infections_is_mixed_as_they_are():
    table = {"transitions": [*SIR, "-> C : beta * S * I / N"], "reservoirs": ["C"]}
    runs = ode(abm_epi.Scenario(table, parameters={"beta": 0.04}, groups=TEN_CONTACTS, initial={"I": 10}, days=30))
    assert runs["C"] == pytest.approx(runs["total(infection)"])


def test_on_a_graph_only_a_by_product_can_tally():
    keys = {"parameters": {"beta": 0.6}, "initial": {"S": 95, "I": 5}, "days": 30, "contacts": {"kind": "grid"}}
    with pytest.warns(ScenarioWarning, match=r"will not match the infections.*S -> I \+ C"):
        abm_epi.Scenario({"transitions": [*SIR, "-> C : beta * S * I / N"], "reservoirs": ["C"]}, **keys)
    table = {"transitions": ["S -> I + C : beta * S * I / N", SIR[1]], "reservoirs": ["C"]}
    runs = one_run("agents", abm_epi.Scenario(table, **keys))
    assert runs["C"][0, -1] == 95 - runs["S"][0, -1] > 0


@pytest.mark.filterwarnings("default::abm_epi.errors.ScenarioWarning")
def test_warnings_reach_files_commands_and_changes(tmp_path, capsys):
    plain = model(*SIR, S=99, I=1, parameters={"beta": 0.3})
    with pytest.warns(ScenarioWarning, match="response to prevalence"):
        changed = plain.replace(model={"transitions": [*SIR, "S -> V : 0.1 * S * I / N"]})
    path = tmp_path / "s.toml"
    path.write_text(changed.to_toml())
    with pytest.warns(ScenarioWarning, match="response to prevalence"):
        abm_epi.load(path)
    with pytest.raises(SystemExit, match="0"):
        main(["run", str(path), "--engine", "ode", "--out", str(tmp_path / "out")])
    assert capsys.readouterr().err.count("response to prevalence") == 1
