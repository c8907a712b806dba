"""What each id of an SBML model stands for. Species are counted in amounts."""

import math
from collections.abc import Collection, Iterator
from typing import Any

from abm_epi import limits
from abm_epi.model.expression import (
    ONE,
    TIME,
    ZERO,
    Expression,
    Name,
    Number,
    names,
    product,
    quotient,
    substitute,
)
from abm_epi.model.parser import at_start
from abm_epi.scenario.sbml.document import refuse
from abm_epi.scenario.sbml.mathml import Formulas, literal

_RESERVED = (TIME, "pi", "and", "or", "not", "after")


class Symbols:
    """The variables of one model, under the names that they take in the scenario."""

    def __init__(self, model: Any) -> None:
        self.model = model
        self._formulas = Formulas(model)
        self._taken = set(_RESERVED)
        self._elements: dict[str, Any] = {}
        for element in _named(model):
            if element.getId() in self._elements:
                refuse(f"a second use of the id {element.getId()}", element)
            self._elements[element.getId()] = element
        self._taken |= self._elements.keys()
        self.renamed = {word: self.fresh(word) for word in _RESERVED if word in self._elements}
        rules = [(rule.getVariable(), rule) for rule in model.getListOfRules()]
        firsts = [(first.getSymbol(), first) for first in model.getListOfInitialAssignments()]
        later = [(a.getVariable(), a) for e in model.getListOfEvents() for a in e.getListOfEventAssignments()]
        self._check_targets(rules, firsts, later)
        # The ids to which a formula gives a value, and those among them that it changes during a run.
        self.computed = {identifier for identifier, _ in rules + firsts + later}
        self.changed = {identifier for identifier, _ in rules + later}

        # Values on day 0, formulas that hold at all times, and slopes.
        self.starts: dict[str, Expression] = {}
        self.rules: dict[str, Expression] = {}
        self.slopes: dict[str, Expression] = {}
        self._locals: dict[tuple[str, str], str] = {}
        self._read_values()
        for identifier, first in firsts:
            self.starts[self.name(identifier)] = self.amount(identifier, first)
        for identifier, rule in rules:
            self._read_rule(identifier, rule)

    def name(self, identifier: str) -> str:
        """Return the name that an id takes."""
        return self.renamed.get(identifier, identifier)

    def fresh(self, wanted: str) -> str:
        """Return a name that nothing else has."""
        while wanted in self._taken:
            wanted += "_"
        self._taken.add(wanted)
        return wanted

    def formula(self, element: Any, reaction: Any = None) -> Expression:
        """Convert an element's formula. A kinetic law also sees its reaction's local parameters."""
        return self._formulas.read(element, lambda identifier: self._meaning(identifier, element, reaction))

    def amount(self, identifier: str, element: Any) -> Expression:
        """Convert a formula that gives an id its value, which for a species may be a concentration."""
        return product(self.formula(element), self._divisor(identifier))

    def reads(self, expression: Expression) -> set[str]:
        """Return the names that an expression mentions, directly or through rules."""
        found, pending = set(), list(names(expression))
        while pending:
            if (name := pending.pop()) not in found:
                found.add(name)
                pending += names(self.rules.get(name, ZERO))
        return found

    def frozen(self, expression: Expression, moving: Collection[str]) -> Expression:
        """Return an expression's value on day 0, given the names that change. It still follows the parameters."""
        varying = [name for name in names(expression) if self.reads(Name(name)) & {TIME, *moving}]
        return substitute(expression, {name: Name(at_start(name)) for name in varying} | {TIME: ZERO})

    def in_varying_volume(self, identifier: str) -> bool:
        """Tell whether an id stands for a concentration in a compartment whose size changes."""
        return self._divisor(identifier) != ONE and self._elements[identifier].getCompartment() in self.changed

    def _check_targets(self, *groups: list[tuple[str, Any]]) -> None:
        rules, firsts, later = groups
        for identifier, element in rules + firsts + later:
            if identifier not in self._elements or self.model.getReaction(identifier):
                refuse(f"a value for {identifier}, which is no species, parameter or compartment,", element)
        always = [(identifier, rule) for identifier, rule in rules if rule.isAssignment()]
        for rivals in (rules, always + firsts, always + list(dict(later).items())):
            seen = set()
            for identifier, element in rivals:
                if identifier in seen:
                    refuse(f"a second formula for {identifier}", element)
                seen.add(identifier)

    def _read_values(self) -> None:
        model = self.model
        for compartment in model.getListOfCompartments():
            if self._size(compartment.getId(), compartment) != ONE:
                size = compartment.getSize() if compartment.isSetSize() else 1.0
                self.starts[self.name(compartment.getId())] = literal(size)
        for species in model.getListOfSpecies():
            name, size = self.name(species.getId()), self._size(species.getCompartment(), species)
            if species.isSetInitialAmount() and not math.isnan(species.getInitialAmount()):
                self.starts[name] = literal(species.getInitialAmount())
            elif species.isSetInitialConcentration() and not math.isnan(species.getInitialConcentration()):
                self.starts[name] = product(literal(species.getInitialConcentration()), size)
        for parameter in model.getListOfParameters():
            if parameter.isSetValue() and not math.isnan(parameter.getValue()):
                self.starts[self.name(parameter.getId())] = literal(parameter.getValue())
        for reaction in model.getListOfReactions():
            for local in reaction.getKineticLaw().getListOfParameters():
                name = self.fresh(f"{reaction.getId()}_{local.getId()}")
                self._locals[reaction.getId(), local.getId()] = name
                if local.isSetValue():
                    self.starts[name] = literal(local.getValue())
            for reference in (*reaction.getListOfReactants(), *reaction.getListOfProducts()):
                if reference.getId() in self.computed and not math.isnan(reference.getStoichiometry()):
                    self.starts[self.name(reference.getId())] = literal(reference.getStoichiometry())

    def _read_rule(self, identifier: str, rule: Any) -> None:
        name = self.name(identifier)
        if rule.isAssignment():
            self.starts.pop(name, None)
            self.rules[name] = self.amount(identifier, rule)
        elif self.in_varying_volume(identifier):
            refuse("a rate rule for a concentration in a compartment whose size varies", rule)
        else:
            self.slopes[name] = self.amount(identifier, rule)

    def _size(self, identifier: str, user: Any) -> Expression:
        """Return a compartment's size. Most are a plain 1, which would only clutter the flows."""
        compartment = self.model.getCompartment(identifier)
        if not compartment:
            refuse(f"a species in {identifier}, which is no compartment,", user)
        if identifier not in self.computed and (not compartment.isSetSize() or compartment.getSize() == 1):
            return ONE
        return Name(self.name(identifier))

    def _divisor(self, identifier: str) -> Expression:
        """Return what divides a species' amount to give its value in a formula."""
        species = self.model.getSpecies(identifier)
        if not species or species.getHasOnlySubstanceUnits():
            return ONE
        return self._size(species.getCompartment(), species)

    def _meaning(self, identifier: str, user: Any, reaction: Any) -> Expression:
        if reaction and (reaction.getId(), identifier) in self._locals:
            return Name(self._locals[reaction.getId(), identifier])
        if identifier not in self._elements:
            refuse(f"a formula that uses {identifier}, which the model does not define,", user)
        element, name = self._elements[identifier], self.name(identifier)
        kind = element.getElementName()
        if kind == "compartment":
            return self._size(identifier, user)
        if kind == "speciesReference" and identifier not in self.computed:
            return literal(element.getStoichiometry())
        if kind == "reaction" and name not in self.rules:
            # The entry is made first, so that a law that uses its own rate ends as a circle of parameters.
            self.rules[name] = Number(0.0)
            self.rules[name] = self.formula(element.getKineticLaw(), element)
        return quotient(Name(name), self._divisor(identifier))


def _named(model: Any) -> Iterator[Any]:
    """Yield the elements whose ids a formula may use."""
    for kind, count, most in (
        ("species", model.getNumSpecies(), limits.COMPARTMENTS),
        ("reactions", model.getNumReactions(), limits.TRANSITIONS),
    ):
        if count > most:
            refuse(f"a model of {count:,} {kind}, past the limit of {most:,},", model)
    yield from model.getListOfCompartments()
    yield from model.getListOfSpecies()
    yield from model.getListOfParameters()
    for reaction in model.getListOfReactions():
        yield reaction
        references = (*reaction.getListOfReactants(), *reaction.getListOfProducts())
        yield from (reference for reference in references if reference.isSetId())
