"""Resolving names: parameters that are expressions get written out in terms of numbers, counts and time."""

import math
from collections.abc import Callable, Collection, Mapping

from abm_epi import limits
from abm_epi.errors import InputError, at, listed, unknown
from abm_epi.model.evaluation import evaluate, look_up
from abm_epi.model.expression import (
    LIVING,
    TIME,
    ZERO,
    Call,
    Expression,
    Name,
    Number,
    Series,
    names,
    substitute,
    total,
)
from abm_epi.model.parser import at_start, base_of, checked_name, group_of, in_group, parse, started_name
from abm_epi.model.printing import text
from abm_epi.scenario.schema import misplaced


class Namespace:
    """The parameters and compartments of one scenario."""

    def __init__(
        self,
        parameters: Mapping[str, float | str],
        compartments: Collection[str],
        initial: Mapping[str, object] | None = None,
        signed: bool = False,
        series: Mapping[str, Series] | None = None,
    ) -> None:
        self.series = series or {}
        self.compartments = compartments
        # The [initial] table as written, and whether an amount may be below 0.
        self._initial, self.signed = initial or {}, signed
        # With groups: each compartment's copies, and the groups' names.
        self.totals: dict[str, list[str]] = {}
        for name in compartments:
            if group_of(name):
                self.totals.setdefault(base_of(name), []).append(name)
        self.groups = tuple(dict.fromkeys(filter(None, map(group_of, compartments))))
        self._populations = {"N": LIVING, **{in_group("N", g): in_group(LIVING, g) for g in self.groups}}
        self.numbers: dict[str, float] = {}
        self.definitions: dict[str, Expression] = {}
        # How interventions alter a parameter, given its resolved definition.
        self.alterations: dict[str, Callable[[Expression], Expression]] = {}
        self.used: set[str] = set()
        self._resolved: dict[str, Expression] = {}
        self._pending: list[str] = []
        for name, value in parameters.items():
            with at("parameters", name):
                if checked_name(base_of(name)) in compartments or base_of(name) in self.totals:
                    raise InputError(f"{name} is a compartment. Give its count under [initial], or rename one.")
                if isinstance(value, str):
                    self.definitions[name] = parse(value)
                else:
                    self.numbers[name] = float(value)
        self.parameters = dict.fromkeys(parameters)
        for name in self.series.keys() & {"N", *map(base_of, (*parameters, *compartments))}:
            kind = "a parameter" if name in map(base_of, parameters) else "a count of people"
            raise InputError(f"{name} is also {kind}. Remove or rename one.", ("series", name))
        for name, definition in self.definitions.items():
            with at("parameters", name):
                self.check(definition, misplaced(name))

    def check(self, expression: Expression, hint: str = "") -> None:
        """Refuse an expression that mentions an unknown name, and note the parameters that it uses."""
        for name in sorted(started_name(name) or name for name in names(expression)):
            if name in self.parameters or name in self.series:
                self.used.add(base_of(name))
            elif name.startswith("#"):
                # No user can write it, so it is one of ours.
                continue
            elif name not in self.compartments and name not in (TIME, *self._populations, *self.totals):
                known = (*self.everything(), TIME)
                if self.groups and name in map(base_of, self.parameters):
                    raise InputError(
                        f"{name} differs by group. Say whose is meant, as in {in_group(name, self.groups[0])}."
                    )
                if group_of(name) in self.groups:
                    name, known = base_of(name), tuple(map(base_of, known))
                fix = hint or " If it is a new parameter, add it under [parameters]."
                raise InputError(unknown("name", name, known) + fix)

    def resolve(self, expression: Expression) -> Expression:
        """Check an expression and write out its parameters."""
        self.check(expression)
        resolved = substitute(expression, {name: self.meaning(name) for name in sorted(names(expression))})
        if isinstance(resolved, Call) and (
            resolved.size > limits.EXPANDED_NODES or resolved.depth > limits.EXPANDED_DEPTH
        ):
            raise InputError(
                f"with its parameters written out, this passes the limit of {limits.EXPANDED_NODES:,} terms or "
                f"{limits.EXPANDED_DEPTH} levels. Define fewer parameters through one another."
            )
        return resolved

    def meaning(self, name: str) -> Expression:
        """Return what one name stands for."""
        if name in self.series:
            return self.series[name].now
        if name not in self.parameters and not started_name(name):
            if name in self.compartments or name in self.totals:
                return total(map(Name, self.members(name)))
            return Name(self._populations.get(name, name))
        if name in self._pending:
            circle = " -> ".join([*self._pending[self._pending.index(name) :], name])
            raise InputError(f"a parameter is defined through itself: {circle}. Give one of these a number.")
        if len(self._pending) > limits.EXPRESSION_DEPTH:
            raise InputError(f"parameters are chained past the limit of {limits.EXPRESSION_DEPTH}. Merge some.")
        if name not in self._resolved:
            self._pending.append(name)
            if started_name(name):
                meaning = self._on_day_0(started_name(name))
            else:
                meaning = self.resolve(self.definitions[name]) if name in self.definitions else Name(name)
            self._resolved[name] = self.alterations[name](meaning) if name in self.alterations else meaning
            self._pending.pop()
        return self._resolved[name]

    def _on_day_0(self, name: str) -> Expression:
        """Write out initial(name), in terms of the parameters that are numbers."""
        if self.groups:
            raise InputError("initial(...) cannot be used with [groups]. Give the value as a parameter.")
        if name in self.numbers:
            return Name(name)
        if name in self.series:
            return Number(float(look_up(self.series[name], 0.0)))
        if name in self.compartments:
            written = parse(str(self._initial.get(name, 0)))
        elif name in self.definitions:
            written = self.definitions[name]
        else:
            raise InputError(f"{name} is no compartment or parameter, so initial({name}) has no meaning.")
        earlier = {x: Name(at_start(x)) for x in names(written) if not started_name(x)}
        return self.resolve(substitute(written, {**earlier, TIME: ZERO}))

    def members(self, name: str) -> list[str]:
        """Return the compartments behind a name: its copy in each group, itself, or none."""
        return self.totals.get(name) or ([name] if name in self.compartments else [])

    def everything(self) -> list[str]:
        """List every name that has a meaning."""
        return [*self._populations, *self.totals, *self.compartments, *self.parameters, *self.series]

    def unknown_compartment(self, name: str) -> str:
        """Say that there is no such compartment."""
        return unknown("compartment", name, (*self.totals, *self.compartments)) + misplaced(name)

    def count(self, value: float | str) -> float:
        """Return a count that is known before the run."""
        count = self.constant(value)
        if not 0 <= (abs(count) if self.signed else count) <= limits.COUNT:
            raise InputError(f"the count is {count:g}, and must be from 0 to the limit of {limits.COUNT:.0e}.")
        # 0.07 * 100 is 7.000000000000001, and means 7.
        return float(round(count)) if math.isclose(count, round(count), rel_tol=1e-14) else count

    def fixed(self, value: float | str) -> float:
        """Return a constant, and refuse one that an intervention would seem to change."""
        if isinstance(value, str) and any(name.startswith("#on") for name in names(self.resolve(parse(value)))):
            raise InputError("this must be known before the run, but an intervention changes it. Give a number.")
        return self.constant(value)

    def constant(self, value: float | str, known: Mapping[str, float] | None = None) -> float:
        """Return the value of a number, or of an expression of parameters that depend on no count or time."""
        if not isinstance(value, str):
            return float(value)
        resolved = self.resolve(parse(value))
        values = {**self.numbers, **(known or {})}
        if varying := sorted(names(resolved) - values.keys()):
            culprits = listed({"an intervention" if n.startswith("#on") else text(Name(n)) for n in varying})
            raise InputError(f"this must be known before the run, but depends on {culprits}. Use parameters only.")
        return float(evaluate(resolved, values))
