import random
import re
import warnings

import pytest

import abm_epi
from abm_epi import ScenarioWarning
from abm_epi.model.expression import names
from abm_epi.model.parser import base_of
from abm_epi.model.transition import parse_transition
from analysis.generated_models import draw
from tests.support import model

RESERVOIRS = {"W", "Sm", "Em", "Im"}
# Each model has its susceptible, infected and infectious, and its lines. Before a line, `i` marks a new infection,
# `c` a contact, `v` a birth to an infected parent, and `?` a flow that is left undecided.
MODELS = {
    "tuberculosis": """S | L I | I
        ic S -> L : (1 - f) * b * S * I / N
        ic S -> I : f * b * S * I / N
        c  L -> I : k * L + p * b * L * I / N
        .  I -> S : g * I""",
    "tuberculosis with imports, relapse and its own rate of reinfection": """S | L I R | I
        ic S -> L : b * S * I / N + eps * S
        c  L -> I : L * (k + b2 * I / N)
        .  I -> R : g * I
        .  R -> I : w * R
        c  R -> L : b3 * R * I / N""",
    "relapse and reinfection in one line": """S | I R | I
        ic S -> I : b * S * I / N
        .  I -> R : g * I
        c  R -> I : w * R + s * b * R * I / N""",
    "imports into two classes": """S R | I | I
        ic S -> I : b * S * I / N + eps * S
        .  I -> R : g * I
        ic R -> I : s * b * R * I / N + eps * R
        .  R -> S : w * R""",
    "an import on its own line": """S | I | I
        ic S -> I : b * S * I / N
        i  S -> I : eps * S
        .  I -> S : g * I""",
    "boosting": """S | I | I
        ic S -> I : b * S * I / N + eps * S
        .  I -> R : g * I
        .  R -> P : 2 * w * R
        .  P -> S : 2 * w * P
        c  P -> R : k * b * P * I / N""",
    "two strains with coinfection": """S | I1 I2 I12 | I1 I2 I12
        ic S -> I1 : b1 * S * (I1 + I12) / N
        ic S -> I2 : b2 * S * (I2 + I12) / N
        c  I1 -> I12 : c2 * I1 * (I2 + I12) / N
        c  I2 -> I12 : c1 * I2 * (I1 + I12) / N
        .  I1 -> S : g * I1
        .  I2 -> S : g * I2
        .  I12 -> S : g * I12""",
    "superinfection by anyone infectious": """S | I1 I2 | I1 I2
        ic S -> I1 : b * S * (I1 + I2) / N
        c  I1 -> I2 : b * I1 * (I1 + I2) / N
        .  I2 -> I1 : 2 * g * I2
        .  I1 -> S : g * I1""",
    "malaria with superinfection": """Sh Sv | I1 I2 Ev Iv | I1 I2 Iv
        ic Sh -> I1 : a * b * Sh * Iv / (Sh + I1 + I2)
        c  I1 -> I2 : a * b * I1 * Iv / (Sh + I1 + I2)
        .  I2 -> I1 : r * I2
        .  I1 -> Sh : r * I1
        ic Sv -> Ev : a * c * Sv * (I1 + I2) / (Sh + I1 + I2)
        .  Ev -> Iv : n * Ev
        .  -> Sv : g * (Sv + Ev + Iv)
        .  Iv -> : g * Iv""",
    "vectors, with reinfection of the latent": """Sh Sv | L I Iv | I Iv
        ic Sh -> L : a * Sh * Iv / H
        c  L -> I : k * L + p * a * L * Iv / H
        .  I -> Sh : r * I
        ic Sv -> Iv : c * Sv * I / H
        .  Iv -> Sv : g * Iv""",
    "deaths from crowding, and carriers who recover": """S Sv | I R Iv | I R Iv
        ic S -> I : b * S * Iv / (h * (S + I + R) + m * (Sv + Iv))
        .  I -> R : g * I
        .  R -> S : w * R
        ic Sv -> Iv : Sv * (c1 * I + c2 * R) / (h * (S + I + R) + m * (Sv + Iv))
        .  S -> : (u + v * (S + I + R)) * S
        .  I -> : (u + v * (S + I + R)) * I
        .  R -> : (u + v * (S + I + R)) * R
        .  Iv -> : (u2 + v2 * (Sv + Iv)) * Iv""",
    "mosquitoes as reservoirs": """S | I Em Im | Im
        ic S -> I : a * S * Im / N
        .  I -> S : r * I
        .  Sm -> Em : a * Sm * I / N
        .  Em -> Im : n * Em
        .  -> Sm : g * (Sm + Em + Im)""",
    "cholera with a silent branch": """S | I W | I W
        ic S -> I : p * S * (bw * W / (K + W) + b * I / N)
        ic S -> R : (1 - p) * S * (bw * W / (K + W) + b * I / N)
        .  I -> R : g * I
        .  -> W : x * I
        .  W -> : d * W
        .  -> S : m * N""",
    "HIV stages, with births": """S | I1 I2 A | I1 I2
        ic S -> I1 : S * (b1 * I1 + b2 * I2) / (N - A)
        .  I1 -> I2 : k * I1
        .  I2 -> A : k2 * I2
        .  A -> I2 : treat * A
        .  -> S : m * (N - p * (I1 + I2))
        iv -> I1 : m * p * (I1 + I2)""",
    "Ebola with funerals": """S | E I H F | I H F
        ic S -> E : S * (bi * I + bh * H + bf * F) / N
        .  E -> I : a * E
        .  I -> H : h * I
        .  I -> F : d * I
        .  H -> F : d * H * (1 + H / beds)
        .  F -> B : f * F
        .  H -> R : g * H""",
    "dengue serotypes": """S R1 R2 | I1 I2 J1 J2 | I1 I2 J1 J2
        ic S -> I1 : b * S * (I1 + f * J1) / N
        ic S -> I2 : b * S * (I2 + f * J2) / N
        .  I1 -> R1 : g * I1
        .  I2 -> R2 : g * I2
        ic R1 -> J2 : R1 * (b * (I2 + f * J2) / N + eps)
        ic R2 -> J1 : R2 * (b * (I1 + f * J1) / N + eps)
        .  J1 -> R : g * J1
        .  J2 -> R : g * J2""",
    "tracing by the isolated": """S | I | I
        ic S -> I : b * S * I / N
        .  I -> Q : k * I * Q + d * I
        .  Q -> R : g * Q""",
    "tracing, where the isolated still infect": """S | E I Q | I Q
        ic S -> E : b * S * (I + f * Q) / N
        .  E -> I : a * E
        ?  E -> Q : k * E * Q
        .  I -> Q : d * I
        .  Q -> R : g * Q""",
    "contacts in quarantine": """S | I | I
        ic S -> I : b * c * S * I / N
        c  S -> Sq : (1 - b) * c * q * S * I / N
        .  Sq -> S : w * Sq
        .  I -> R : g * I""",
    "vaccination that follows prevalence": """S V | I | I
        ic S -> I : b * S * I / N
        ?  S -> V : v * S * I / N
        ic V -> I : s * b * V * I / N
        .  I -> R : g * I""",
    "vaccination that follows deaths, or a threshold": """S | I | I
        ic S -> I : b * S * I / N
        .  S -> V : v * S * D
        .  S -> V : where(I > 100, u, 0) * S
        .  I -> H : g * I
        .  H -> D : d * H""",
    "mass action": """S | I | I
        ic S + I -> 2 I : b * S * I
        .  I -> : g * I""",
}


def found_in(lines):
    used = {name for line in lines for name in names(parse_transition(line).flow)}
    compartments = {x for t in map(parse_transition, lines) for x, _ in t.reactants + t.products}
    return sorted(compartments), dict.fromkeys(sorted(used - compartments - {"N"}), 0.2)


@pytest.mark.parametrize("title", MODELS)
def test_roles_whatever_the_names_and_the_order_of_lines(title):
    head, *rows = MODELS[title].splitlines()
    rows = [row.split(maxsplit=1) for row in rows]
    compartments, parameters = found_in([line for _, line in rows])
    rng = random.Random(title)
    for _ in range(3):
        rng.shuffle(rows)
        old = [*compartments, *parameters]
        new = dict(zip(old, (f"x{k}" for k in rng.sample(range(99), len(old))), strict=True))
        lines = [re.sub(r"[A-Za-z]\w*", lambda word, new=new: new.get(word[0], word[0]), line) for _, line in rows]
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ScenarioWarning)
            roles = abm_epi.Scenario(
                {"transitions": lines, "reservoirs": [new[x] for x in compartments if x in RESERVOIRS]},
                parameters={new[name]: value for name, value in parameters.items()},
                initial={new[head.split()[0]]: 100},
                days=1,
            )._system.roles
        expected = [{new[x] for x in part.split()} for part in head.split("|")]
        assert [roles.susceptible, roles.infected, roles.infectious] == expected, new
        marked = [{j for j, (marks, _) in enumerate(rows) if mark in marks} for mark in "icv?"]
        assert [roles.infections, roles.contacts, roles.vertical, roles.undecided] == marked, rows
        assert len(caught) == bool(roles.undecided)


@pytest.mark.parametrize(
    ("transitions", "infected", "infectious"),
    [
        (["S -> E : S * I / N", "E -> I : E", "I -> R : I", "R -> S : R"], "E I", "I"),
        (["S -> I : S * I / (S + I + R)", "I -> R : I"], "I", "I"),
        (["S -> I : S * I * exp(-D)", "I -> D : I"], "I", "I"),
        (["S + I -> 2 I : S * I", "I -> : I"], "I", "I"),
        (["S -> I : S * I", "I -> Q : I * Q + I", "Q -> R : Q"], "I", "I"),
        (["S -> I : S * I", "S -> V : S * where(I > 9, 1, 0)", "V -> I : V * I", "I -> R : I"], "I", "I"),
        (["S -> E : S * (I + A)", "E -> I : E", "E -> A : E", "I -> H : I", "A -> R : A"], "A E I", "A I"),
        (["S -> I : S * J", "M -> J : M * I", "I -> R : I", "J -> : J"], "I J", "I J"),
        (["A -> B : A"], "", ""),
    ],
)
def test_the_infected_are_inferred(transitions, infected, infectious):
    roles = model(*transitions)._system.roles
    assert (sorted(roles.infected), sorted(roles.infectious)) == (infected.split(), infectious.split())


def test_generated_models_have_the_roles_that_their_author_knows():
    for seed in range(40):
        drawn = draw(seed)
        random.Random(seed).shuffle(drawn.lines)
        drawn.model_keys.setdefault("compartments", list(draw(seed).scenario().compartments))
        system = drawn.scenario()._system
        assert set(map(base_of, system.roles.infected)) == set(drawn.infected), seed
        assert set(map(base_of, system.roles.susceptible)) >= set(drawn.classes), seed


def test_a_rate_of_zero_hides_no_structure():
    assert model("S -> I : b * S * I", "I -> R : I", parameters={"b": 0})._system.roles.infected == {"I"}
