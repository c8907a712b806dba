"""Which variables of an SBML model are people. The file never says, so this reads it from the equations."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace

from abm_epi.model.expression import Call, Expression, Name, Number, product, total, walk
from abm_epi.model.model import Model
from abm_epi.model.split_moves import split_moves
from abm_epi.model.transition import Transition
from abm_epi.scenario.environment import unlisted_reservoirs
from abm_epi.scenario.namespace import Namespace
from abm_epi.scenario.sbml.symbols import Symbols
from abm_epi.scenario.trial_states import TrialStates

# Used only to choose between two variables that the equations treat alike, as in I -> R + C.
_COUNTER_NAME = re.compile(r"cum|tot|count|cases|incid|^c$", re.IGNORECASE)
Pairing = Callable[[Mapping[str, Expression]], list[Transition]]


def added_to(states: Collection[str], formulas: Iterable[Expression]) -> set[str]:
    """Return the names that are added to two or more states, as V is in S + I + V."""
    found = set()
    for node in (node for formula in formulas for node in walk(formula)):
        terms = _summands(node)
        if len(terms & set(states)) > 1:
            found |= terms
    return found


def _summands(node: Expression) -> set[str]:
    """Return the names in a plain sum, and nothing for a sum with a weight or a minus sign."""
    if not isinstance(node, Call) or node.op != "+":
        return set()
    found = set()
    for term in node.args:
        # A concentration is an amount over a size.
        top = term.args[0] if isinstance(term, Call) and term.op == "/" else term
        inner = {top.name} if isinstance(top, Name) else _summands(term)
        if not inner:
            return set()
        found |= inner
    return found


def by_claim(states: Iterable[str], read: Collection[str]) -> list[str]:
    """Order variables by their claim to be people: first those that some flow depends on, last the likely counters."""
    return sorted(states, key=lambda name: (name not in read, bool(_COUNTER_NAME.search(name))))


def counters(people: Sequence[str], transitions: Sequence[Transition], symbols: Symbols, pairing: Pairing) -> list[str]:
    """Return the variables that only count: they never fall, and what they gain is no other's loss."""
    read = {name for transition in transitions for name in symbols.reads(transition.flow)}
    rising = [name for name in people if _only_counts(name, people, transitions, symbols)]
    if not rising:
        return []
    order = [name for name in people if name not in rising] + by_claim(rising, read)
    slopes = {
        name: total(product(Number(float(t.change[name])), t.flow) for t in transitions if name in t.change)
        for name in order
    }
    receiving = {name for transition in pairing(slopes) if transition.sources for name in transition.targets}
    receiving |= {t.targets[0] for t in transitions if t.sources and len(t.targets) == 1}
    found = [name for name in rising if name not in receiving]
    return found if len(found) < len(people) else []


def environment(people: Sequence[str], transitions: Sequence[Transition], namespace: Namespace) -> list[str]:
    """Return the variables that the infected shed into, and that infect others."""
    states = tuple(namespace.compartments)
    resolved = tuple(replace(t, flow=namespace.resolve(t.flow)) for t in transitions)
    model = Model(states, resolved, reservoirs=frozenset(states).difference(people))
    model = replace(model, transitions=split_moves(model, namespace.numbers).joined(resolved))
    trials = TrialStates(namespace.numbers, states, {}, days=100)
    found = unlisted_reservoirs(model, trials, dict.fromkeys(states, 0.0))
    return [name for name in people if name in found]


def _only_counts(name: str, people: Collection[str], transitions: Sequence[Transition], symbols: Symbols) -> bool:
    own = [transition for transition in transitions if name in transition.change]
    for transition in own:
        read = symbols.reads(transition.flow) & set(people)
        grows_by_itself = transition.targets == [name] and (name in read or not read)
        if name in transition.sources or grows_by_itself:
            return False
    return bool(own)
