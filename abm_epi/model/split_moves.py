"""Moves that are written as a loss and a gain, as `S -> : f` and `-> I : f` are in one line for each term of an ODE.

A gain is taken from a loss if it is a multiple of it, and is no larger for any values of the parameters. So the
predator's `e * a * S * P` is not taken from its prey's `a * S * P`, nor births at `p * mu * I` from deaths.
Only where the source does nothing but wait, as the latent do, is it enough that the gain is no larger as it stands.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from abm_epi.model.evaluation import evaluate
from abm_epi.model.expression import Call, Expression, is_own, names, total
from abm_epi.model.identities import RandomPoints, agree, difference
from abm_epi.model.model import Model
from abm_epi.model.transition import Transition


@dataclass
class SplitMoves:
    """Transitions go by position."""

    # For each gain that is all of one move, the loss that it comes from.
    losses: dict[int, int] = field(default_factory=dict)
    # For each gain of which only a term is a move, the loss that this comes from.
    partial: dict[int, int] = field(default_factory=dict)

    def joined(self, transitions: Sequence[Transition]) -> tuple[Transition, ...]:
        """Give each gain its source. A loss gets its target too, unless it has several."""
        result = list(transitions)
        for gain, loss in self.losses.items():
            result[gain] = replace(transitions[gain], reactants=transitions[gain].reactants + _one(transitions[loss]))
            if list(self.losses.values()).count(loss) == 1:
                result[loss] = replace(transitions[loss], products=transitions[loss].products + _one(transitions[gain]))
        return tuple(result)


def _one(transition: Transition) -> tuple[tuple[str, int], ...]:
    return tuple((name, 1) for name in transition.change)


def split_moves(model: Model, parameters: Mapping[str, float]) -> SplitMoves:
    """Pair the gains of people with the losses that they come from."""
    transitions, found = model.transitions, SplitMoves()
    single = [j for j, t in enumerate(transitions) if len(t.change) == 1 and model.reservoirs.isdisjoint(t.change)]
    gains = [j for j in single if list(transitions[j].change.values()) == [1]]
    losses = [j for j in single if list(transitions[j].change.values()) == [-1] and not transitions[j].stay]
    # Where two could take one loss, a compartment that some flow reads has a better claim than a tally.
    read = {name for t in transitions for name in names(t.flow)}
    gains.sort(key=lambda j: (transitions[j].targets[0] not in read, transitions[j].targets[0]))
    comparison = _Comparison(model, parameters)
    for loss in losses:
        (source,) = transitions[loss].sources
        others = [j for j in gains if source in names(transitions[j].flow) and transitions[j].targets != [source]]
        others = [j for j in others if j not in found.losses]
        taken = comparison.taken_from(transitions[loss], {j: transitions[j].flow for j in others})
        found.losses |= dict.fromkeys(taken, loss)
        for j in () if taken else others:
            if comparison.taken_from(transitions[loss], dict(enumerate(_terms(transitions[j].flow)))):
                found.partial[j] = loss
    found.partial = {gain: loss for gain, loss in found.partial.items() if gain not in found.losses}
    return found


def _terms(flow: Expression) -> tuple[Expression, ...]:
    return flow.args if isinstance(flow, Call) and flow.op == "+" and not is_own(flow) else ()


class _Comparison:
    def __init__(self, model: Model, parameters: Mapping[str, float]) -> None:
        self._parameters = parameters
        self._points = RandomPoints(model.compartments)
        # The names that bear on the moves and losses of others.
        self._drivers = {x for t in model.transitions if t.sources for x in names(t.flow) if x not in t.sources}
        entries = Counter(name for t in model.transitions for name in t.targets)
        self._sole_entries = [t.flow for t in model.transitions if not t.sources and entries[t.targets[0]] == 1]

    def taken_from(self, loss: Transition, gains: Mapping[int, Expression]) -> list[int]:
        """Return those of some gains that a loss supplies: all its multiples if it can, or else each that fits."""
        multiples = [j for j, flow in gains.items() if self._is_multiple(flow, loss.flow)]
        if not multiples or self._fits(total(gains[j] for j in multiples), loss):
            return multiples
        taken: list[int] = []
        for j in multiples:
            if self._fits(total(gains[k] for k in (*taken, j)), loss):
                taken.append(j)
        return taken

    def _is_multiple(self, gain: Expression, loss: Expression) -> bool:
        counts = sorted((names(gain) | names(loss)) - self._parameters.keys())
        value, ones = self._points.value, dict.fromkeys(counts, 1.0)
        if not np.any(value(gain) > 0):
            return False
        return agree(value(gain) * value(loss, ones), value(loss) * value(gain, ones))

    def _fits(self, gain: Expression, loss: Transition) -> bool:
        lost, gained = self._points.value(loss.flow), self._points.value(gain)
        if agree(lost, gained):
            return True
        differ_by_a_number = agree(lost * gained[0], gained * lost[0])
        if not differ_by_a_number and not np.any(difference(lost, gained) < 0):
            return True
        (source,) = loss.sources
        if source in self._drivers or (names(loss.flow) | names(gain)) - self._parameters.keys() != {source}:
            return False
        if not (differ_by_a_number or gain in self._sole_entries):
            return False
        values = {**self._parameters, source: 1.0}
        return bool(evaluate(gain, values) <= evaluate(loss.flow, values))
