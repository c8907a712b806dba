import pytest

from tests.support import model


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


def test_a_rate_of_zero_hides_no_structure():
    assert model("S -> I : b * S * I", "I -> R : I", parameters={"b": 0})._system.roles.infected == {"I"}
