"""Which of the runs' transitions answer to which of the reference's."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from abm_epi.comparison.checks import Part
from abm_epi.model.parser import base_of, group_of
from abm_epi.model.transition import Transition
from abm_epi.scenario.stays import Staged
from abm_epi.scenario.system import System


@dataclass(frozen=True)
class Pair:
    """Transitions of the runs, and those of the reference that have the same effect. Either may be none."""

    label: str
    group: str
    # Pairs that differ only in their group share a line, and are tested together as well.
    line: object
    own: tuple[int, ...]
    reference: tuple[int, ...]
    part: Part = Part.ALL


def in_order_of(own: System, reference: System) -> System:
    """Return the reference with its compartments in the order of the runs' columns."""
    if own.model.compartments == reference.model.compartments:
        return reference
    order = [reference.index[name] for name in own.model.compartments]
    model = replace(reference.model, compartments=own.model.compartments)
    return replace(reference, model=model, initial=reference.initial[order])


def pair_transitions(own: System, reference: System) -> list[Pair]:
    """Pair transitions by their effect. Several with one effect pair by name or flow, or else are added up."""
    by_effect: dict[frozenset[tuple[str, int]], tuple[list[int], list[int]]] = {}
    for side, system in enumerate((own, reference)):
        for j, transition in enumerate(system.model.transitions):
            by_effect.setdefault(frozenset(transition.change.items()), ([], []))[side].append(j)
    ours, theirs = own.model.transitions, reference.model.transitions
    pairs = []
    for left, right in by_effect.values():
        left_keys, right_keys = [_key(ours[j]) for j in left], [_key(theirs[j]) for j in right]
        if Counter(left_keys) != Counter(right_keys):
            pairs.append(_pair(ours, left, theirs, right))
            continue
        for key in dict.fromkeys(left_keys):
            mine = [j for j, other in zip(left, left_keys, strict=True) if other == key]
            others = [j for j, other in zip(right, right_keys, strict=True) if other == key]
            pairs.append(_pair(ours, mine, theirs, others))
    return pairs


def _key(transition: Transition) -> object:
    return transition.name or transition.after or transition.flow


def _pair(ours: Sequence[Transition], left: list[int], theirs: Sequence[Transition], right: list[int]) -> Pair:
    members = [ours[j] for j in left] or [theirs[j] for j in right]
    group = members[0].group
    labels = (t.name or (t.arrow.replace(f"[{group}]", "") if group else t.arrow) for t in members)
    return Pair(" + ".join(dict.fromkeys(labels)), group, (bool(left), members[0].line), tuple(left), tuple(right))


def with_stages(pairs: Sequence[Pair], own: Staged, reference: Staged) -> list[Pair]:
    """Carry pairs over to systems whose stays are written out in stages, and add the steps between those."""

    def hidden(staged: Staged, public: Sequence[int]) -> tuple[int, ...]:
        return tuple(k for k, j in enumerate(staged.transition_column) if j in public)

    found = [replace(p, own=hidden(own, p.own), reference=hidden(reference, p.reference)) for p in pairs]
    ours, theirs = _steps(own), _steps(reference)
    for name in ours | theirs:
        steps = tuple(ours.get(name, ())), tuple(theirs.get(name, ()))
        found.append(Pair(base_of(name), group_of(name), base_of(name), *steps, Part.STAGES))
    return found


def _steps(staged: Staged) -> dict[str, list[int]]:
    """List the steps from one stage to the next, by the compartment whose stay they are part of."""
    steps: dict[str, list[int]] = {}
    for k, transition in enumerate(staged.system.model.transitions):
        if staged.transition_column[k] is None:
            column = staged.compartment_column[staged.system.index[transition.sources[0]]]
            steps.setdefault(staged.public.model.compartments[column], []).append(k)
    return steps
