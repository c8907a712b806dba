"""[groups]: one model, copied for each age or place, and coupled through a mixing matrix."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from abm_epi import limits
from abm_epi.arrays import Floats
from abm_epi.errors import InputError, at, quoted, unknown
from abm_epi.model.expression import LIVING, Call, Expression, Name, Number, call, names, product, substitute, total
from abm_epi.model.model import Model
from abm_epi.model.parser import base_of, in_group, normal, parse
from abm_epi.model.printing import text
from abm_epi.model.routes import with_met
from abm_epi.model.transition import Transition
from abm_epi.scenario.namespace import Namespace
from abm_epi.scenario.resizing import apportioned
from abm_epi.scenario.schema import ByGroup, GroupsTable, InterventionTable, ScenarioTable
from abm_epi.scenario.system import System


class Groups:
    """Writes a scenario's tables out for each group, under names such as `I[old]`. With no groups, they stay as is."""

    def __init__(self, table: ScenarioTable, model: Model) -> None:
        self.table, self.written = table, model
        self.names = _checked_names(table.groups, model) if table.groups else ()
        self._local = {*model.compartments, *map(base_of, table.parameters), "N"}

    def _localised(self, expression: Expression, group: str) -> Expression:
        return substitute(expression, {name: Name(in_group(name, group)) for name in names(expression) & self._local})

    def _value(self, value: float | str, group: str) -> float | str:
        return text(self._localised(parse(value), group)) if isinstance(value, str) else value

    def _spread(self, value: ByGroup) -> Mapping[str, float | str]:
        """Return a value by group. A table may leave groups out."""
        if not isinstance(value, list | dict):
            return dict.fromkeys(self.names, value)
        if not self.names:
            raise InputError("expected one value. A list or a table gives values by group, which needs [groups].")
        if isinstance(value, list):
            if len(value) != len(self.names):
                raise InputError(f"there are {len(value)} values for {len(self.names)} groups. Give one for each.")
            return dict(zip(self.names, value, strict=True))
        for group in value:
            if normal(group) not in self.names:
                raise InputError(unknown("group", group, self.names))
        return {normal(group): item for group, item in value.items()}

    def model(self) -> Model:
        """Copy the compartments and transitions."""
        model = self.written
        if not self.names:
            return model

        def each(members: Any) -> Any:
            return type(members)(in_group(name, group) for name in members for group in self.names)

        def copy(transition: Transition, group: str) -> Transition:
            left, right = (
                tuple((in_group(x, group), n) for x, n in side) for side in (transition.reactants, transition.products)
            )
            law, chance = transition.after, transition.chance and str(self._value(transition.chance, group))
            after = law and replace(law, values=tuple((key, str(self._value(v, group))) for key, v in law.values))
            flow = self._localised(transition.flow, group)
            return replace(
                transition, reactants=left, products=right, flow=flow, group=group, after=after, chance=chance
            )

        transitions = tuple(copy(transition, group) for transition in model.transitions for group in self.names)
        infected = None if model.infected is None else each(model.infected)
        return replace(
            model,
            compartments=each(model.compartments),
            transitions=transitions,
            dead=each(model.dead),
            reservoirs=each(model.reservoirs),
            infected=infected,
        )

    def parameters(self) -> dict[str, float | str]:
        """Give each group its own copy of each parameter. One that is the same for all also keeps its plain name."""
        flat: dict[str, float | str] = {}
        for name, value in self.table.parameters.items():
            with at("parameters", name):
                if name == base_of(name):
                    by_group = self._spread(value)
                    if missing := [group for group in self.names if group not in by_group]:
                        raise InputError(f"there is no value for {quoted(missing[0])}. Give one for every group.")
                    flat |= {in_group(name, group): self._value(item, group) for group, item in by_group.items()}
        for name, value in self.table.parameters.items():
            with at("parameters", name):
                if name != base_of(name):
                    if name not in flat or isinstance(value, list | dict):
                        raise InputError(unknown("parameter of a group", name, flat))
                    flat[name] = self._value(value, name[len(base_of(name)) + 1 : -1])
                elif not isinstance(value, list | dict) and self._is_shared(value):
                    flat[name] = value
        return flat

    def _is_shared(self, value: ByGroup, depth: int = 0) -> bool:
        if not isinstance(value, str) or not self.names:
            return not isinstance(value, list | dict)
        used = [self.table.parameters[name] for name in names(parse(value)) if name in self.table.parameters]
        return depth < 8 and all(self._is_shared(item, depth + 1) for item in used)

    def initial(self, namespace: Namespace) -> dict[str, float]:
        """Return the counts on day 0. With `sizes`, a plain count is shared out, and S is everyone else."""
        counts = dict.fromkeys(namespace.compartments, 0.0)
        sizes = (
            np.array(self.table.groups.sizes, dtype=float) if self.table.groups and self.table.groups.sizes else None
        )
        for name, value in sorted(self.table.initial.items(), key=lambda item: item[0] != base_of(item[0])):
            with at("initial", name):
                if name not in counts and name not in self.written.compartments:
                    raise InputError(namespace.unknown_compartment(name))
                if isinstance(value, list | dict):
                    given = {
                        in_group(name, g): namespace.count(self._value(v, g)) for g, v in self._spread(value).items()
                    }
                elif name in counts:
                    given = {name: namespace.count(value)}
                elif sizes is None and namespace.count(value):
                    raise InputError(
                        "give it by group, as a list or a table; or give `sizes` under [groups] to share it out."
                    )
                else:
                    shares = apportioned(namespace.count(value), np.ones(len(self.names)) if sizes is None else sizes)
                    given = dict(zip(namespace.members(name), shares.tolist(), strict=True))
                if unknowns := given.keys() - counts.keys():
                    raise InputError(namespace.unknown_compartment(min(unknowns)))
                counts |= given
        if sizes is not None:
            self._fill(counts, sizes)
        return counts

    def _fill(self, counts: dict[str, float], sizes: Floats) -> None:
        first = self.written.living[0]
        if first in map(base_of, self.table.initial):
            raise InputError(
                f"with `sizes` under [groups], {first} is everyone else. Leave one out.", ("initial", first)
            )
        for group, size in zip(self.names, sizes.tolist(), strict=True):
            counts[in_group(first, group)] = size - sum(counts[in_group(name, group)] for name in self.written.living)
            if counts[in_group(first, group)] < 0:
                raise InputError(
                    f"these counts come to more than the {size:g} people of {quoted(group)}.", ("initial",)
                )

    def interventions(self) -> list[InterventionTable]:
        """Make a change to a plain parameter reach each group's copy."""
        shared = self.parameters() if self.names else {}

        def reaching(values: Mapping[str, float | str]) -> dict[str, float | str]:
            flat = {
                key: v for key, v in values.items() if normal(key) in shared or normal(key) not in self.table.parameters
            }
            everywhere = [(normal(key), value) for key, value in values.items() if normal(key) in self.table.parameters]
            return {in_group(key, g): self._value(v, g) for key, v in everywhere for g in self.names} | flat

        tables = self.table.interventions
        return [
            t.model_copy(update={"scale": reaching(t.scale), "set": reaching(t.set)}) if self.names else t
            for t in tables
        ]

    def mixed(self, system: System) -> System:
        """In each contact of group g, replace an infectious count X by N[g] sum_h mixing[g][h] X[h] / N[h]."""
        if not self.table.groups:
            return system
        roles = system.roles
        carriers = {base_of(name) for name in (roles.infectious | roles.subtracted) - system.model.reservoirs}
        rows = dict(zip(self.names, self.table.groups.mixing, strict=True))
        transitions = list(system.model.transitions)
        for j in sorted(roles.contacts):
            group, flow = transitions[j].group, transitions[j].flow
            if foreign := [x for x in sorted(names(flow) & system.index.keys()) if x != in_group(base_of(x), group)]:
                problem = (
                    f"a flow from contact cannot name another group's count, {foreign[0]}. Put the link in `mixing`."
                )
                raise InputError(problem, ("model", "transitions", transitions[j].line))
            met = {in_group(x, group): self._met(x, group, rows[group]) for x in carriers}
            transitions[j] = replace(transitions[j], flow=with_met(flow, met))
        return replace(system, model=replace(system.model, transitions=tuple(transitions)))

    def _met(self, carrier: str, group: str, row: Sequence[float]) -> Expression:
        pairs = [(other, Number(float(rate))) for other, rate in zip(self.names, row, strict=True) if rate]
        shares = (
            call("/", Call("*", (rate, Name(in_group(carrier, h)))), Name(in_group(LIVING, h))) for h, rate in pairs
        )
        return product(Name(in_group(LIVING, group)), total(shares))


def _checked_names(groups: GroupsTable, model: Model) -> tuple[str, ...]:
    found = tuple(" ".join(normal(name).split()) for name in groups.names)
    for name in found:
        if not name.isprintable() or not name or set(name) & set("[]()") or found.count(name) > 1:
            problem = f"{quoted(name)} cannot name a group: each needs its own name, without brackets."
            raise InputError(problem, ("groups", "names"))
    size = len(found)
    if size * len(model.compartments) > limits.COMPARTMENTS or size * len(model.transitions) > limits.TRANSITIONS:
        most = f"{limits.COMPARTMENTS:,} compartments or {limits.TRANSITIONS:,} transitions"
        raise InputError(f"{size} groups pass the limit of {most}. Merge some.", ("groups",))
    if [len(row) for row in groups.mixing] != [size] * size:
        raise InputError(f"it must have a row and a column for each of the {size} groups.", ("groups", "mixing"))
    if groups.sizes and (len(groups.sizes) != size or not any(groups.sizes)):
        raise InputError(f"it must give the people in each of the {size} groups.", ("groups", "sizes"))
    return found
