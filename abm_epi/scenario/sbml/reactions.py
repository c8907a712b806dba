"""SBML's reactions, as transitions."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from abm_epi.model.expression import (
    Call,
    Expression,
    Name,
    Number,
    factors,
    negative,
    product,
    quotient,
    total,
)
from abm_epi.model.transition import Side, Transition
from abm_epi.scenario.sbml.document import refuse
from abm_epi.scenario.sbml.symbols import Symbols

_LARGEST_COUNT = 999_999
_Side = list[tuple[str, Expression]]


@dataclass(frozen=True)
class Reaction:
    """A reaction, with only the species that reactions may change."""

    name: str
    left: _Side
    right: _Side
    law: Expression
    reversible: bool

    @property
    def whole(self) -> bool:
        """Whether each event takes and gives fixed, whole numbers."""
        return all(
            isinstance(count, Number) and count.value % 1 == 0 and 0 < count.value <= _LARGEST_COUNT
            for _, count in self.left + self.right
        )

    @property
    def change(self) -> dict[str, Expression]:
        """The net stoichiometry of each species that it changes."""
        if self.whole:
            return {name: Number(float(step)) for name, step in self._forward().change.items()}
        steps = [(name, negative(count)) for name, count in self.left] + self.right
        return {name: total(count for other, count in steps if other == name) for name, _ in steps}

    def transitions(self, symbols: Symbols, states: Collection[str]) -> list[Transition]:
        """Return a whole reaction's transitions. A reversible law is a net rate, and events need each way's own."""
        forward = self._forward()
        above, below = factors(self.law)
        for k, factor in enumerate(above if self.reversible else ()):
            terms = factor.args if isinstance(factor, Call) and factor.op == "+" else ()
            minus = [term for term in terms if isinstance(term, Call) and term.op == "neg"]
            onward = total(term for term in terms if term not in minus)
            back = total(term.args[0] for term in minus)
            # A share such as 1 - p, or a loss that the products have no part in, is no reverse reaction.
            if 0 < len(minus) < len(terms) and symbols.reads(factor) & set(states):
                rates = [quotient(product(*above[:k], x, *above[k + 1 :]), product(*below)) for x in (onward, back)]
                if symbols.reads(rates[1]) >= set(forward.targets):
                    name = symbols.fresh(f"{self.name}_reverse")
                    return [
                        Transition(forward.reactants, forward.products, rates[0], self.name),
                        Transition(forward.products, forward.reactants, rates[1], name),
                    ]
        return [forward]

    def _forward(self) -> Transition:
        return Transition(_counted(self.left), _counted(self.right), self.law, self.name)


def _counted(side: _Side) -> Side:
    counts: dict[str, int] = {}
    for name, count in side:
        assert isinstance(count, Number)
        counts[name] = counts.get(name, 0) + int(count.value)
    return tuple(counts.items())


def read_reactions(symbols: Symbols) -> list[Reaction]:
    """Return the reactions that change something."""
    found = []
    for element in symbols.model.getListOfReactions():
        reaction = Reaction(
            symbols.name(element.getId()),
            _side(element.getListOfReactants(), symbols),
            _side(element.getListOfProducts(), symbols),
            symbols.formula(element.getKineticLaw(), element),
            element.getReversible(),
        )
        if ruled := reaction.change.keys() & {*symbols.rules, *symbols.slopes}:
            refuse(f"a reaction that changes {min(ruled)}, which has a rule and is no boundary species,", element)
        if reaction.change:
            found.append(reaction)
    return found


def _side(references: Any, symbols: Symbols) -> _Side:
    side = []
    for reference in references:
        species = symbols.model.getSpecies(reference.getSpecies())
        if not species:
            refuse(f"a reaction of {reference.getSpecies()}, which is no species,", reference)
        if species.getBoundaryCondition() or species.getConstant():
            continue
        if reference.isSetStoichiometryMath():
            count = symbols.formula(reference.getStoichiometryMath())
        elif reference.getId() in symbols.computed:
            count = Name(symbols.name(reference.getId()))
        elif math.isfinite(reference.getStoichiometry()):
            count = Number(reference.getStoichiometry() / reference.getDenominator())
        else:
            refuse("a stoichiometry with no value", reference)
        if count != Number(0.0):
            side.append((symbols.name(species.getId()), count))
    return side
