"""Interventions, reduced to tests that turn switches, and to moves of people.

A switch is a hidden parameter: 0 while its intervention is off, and otherwise its place in the order of firing.
Scaling and setting are written into the rates as expressions of the switches, so engines need know neither.
"""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial, reduce

from abm_epi.errors import InputError, at, quoted, unknown
from abm_epi.model.evaluation import evaluate
from abm_epi.model.expression import (
    COMPARISONS,
    ONE,
    TIME,
    ZERO,
    Call,
    Expression,
    Name,
    Number,
    call,
    is_test,
    names,
    negative,
    product,
    series_of,
    total,
    walk,
    where,
)
from abm_epi.model.parser import group_of, in_group, normal, parse
from abm_epi.model.printing import text
from abm_epi.scenario.namespace import Namespace
from abm_epi.scenario.schema import InterventionTable, MoveTable


@dataclass(frozen=True)
class Move:
    """People moved at an instant. With several pairs, the amount is shared by the size of their sources."""

    # None is the outside world.
    pairs: tuple[tuple[str | None, str | None], ...]
    amount: Expression


@dataclass(frozen=True)
class EventCount:
    """Events that a condition reads, under a name that no user can write."""

    name: str
    transitions: tuple[int, ...]
    # None counts all so far. Otherwise it is those of the last whole days, and changes only as a day ends.
    days: int | None = None


@dataclass(frozen=True)
class Intervention:
    """It fires each time `start` turns true while `end` is false, and holds until `end` is true."""

    name: str
    switch: str
    start: Expression
    end: Expression
    moves: tuple[Move, ...]
    # Whether it has a first day and a later last one, and so cannot be due to start once it is due to end.
    on_given_days: bool
    # For one that waits on a condition: the days from its trigger to its start, and from its start to its end.
    # A trigger is ignored while it is waiting to start, and while it is in force if `lasts` is finite.
    delay: float = 0.0
    lasts: float = math.inf

    def reads_counts(self, parameters: Collection[str]) -> bool:
        """Tell whether it waits on the counts, and not on the time alone."""
        return bool((names(self.start) | names(self.end)) - {TIME, *parameters})


def build_interventions(
    tables: Sequence[InterventionTable], namespace: Namespace, start: date | None
) -> tuple[Intervention, ...]:
    """Resolve the interventions, and tell the namespace how they alter its parameters."""
    switches = [f"#on{index}" for index in range(len(tables))]
    namespace.numbers.update(dict.fromkeys(switches, 0.0))
    sets: dict[str, list[tuple[Name, Expression]]] = {}
    scales: dict[str, list[tuple[Name, Expression]]] = {}
    for index, table in enumerate(tables):
        for key, values, effects in (("set", table.set, sets), ("scale", table.scale, scales)):
            for written, value in values.items():
                with at("interventions", index, key, written):
                    name, amount = normal(written), _expression(value)
                    namespace.check(amount)
                    known = (*namespace.parameters, *(namespace.compartments if key == "set" else ()))
                    if name in namespace.totals and key == "set":
                        raise InputError(f'say whose count to set, as in "{namespace.members(name)[0]}".')
                    if name not in known:
                        raise InputError(unknown("parameter", name, known))
                    if key == "scale" and isinstance(amount, Number) and amount.value < 0:
                        raise InputError(f"the factor is {value}. To cut by 60%, scale by 0.4.")
                    effects.setdefault(name, []).append((Name(switches[index]), amount))
    for name in (sets.keys() | scales.keys()) & set(namespace.parameters):
        namespace.alterations[name] = partial(_altered, namespace, sets.get(name, []), scales.get(name, []))
    built: list[Intervention] = []
    for index, table in enumerate(tables):
        with at("interventions", index):
            if table.name and table.name in (earlier.name for earlier in built):
                raise InputError(f"two interventions are called {quoted(table.name)}. Rename one.", ("name",))
            name = table.name or f"intervention {index + 1}"
            begins, ends = _timing(table, namespace, start)
            dated = table.at is not None and not isinstance(table.until, str)
            built.append(Intervention(name, switches[index], begins, ends, _moves(table, namespace), dated))
    return tuple(built)


def _expression(value: float | str) -> Expression:
    return parse(value) if isinstance(value, str) else Number(float(value))


def _altered(
    namespace: Namespace,
    sets: list[tuple[Name, Expression]],
    scales: list[tuple[Name, Expression]],
    meaning: Expression,
) -> Expression:
    """Apply the `set` that fired last, then every `scale` that is on."""
    if sets:
        latest = reduce(partial(call, "max"), (switch for switch, _ in sets), Number(0.5))  # type: ignore[arg-type]
        chosen = [where(call("==", switch, latest), namespace.resolve(value), ZERO) for switch, value in sets]
        meaning = where(call("<", latest, ONE), meaning, total(chosen))
    return product(meaning, *(where(switch, namespace.resolve(factor), ONE) for switch, factor in scales))


def _timing(table: InterventionTable, namespace: Namespace, start: date | None) -> tuple[Expression, Expression]:
    if (table.at is None) == (table.when is None):
        raise InputError('give either at = 30 (a day or a date), or when = "I > 500" (a condition).')
    first = 0.0
    if table.at is not None:
        with at("at"):
            first = _day(table.at, namespace, start)
        begins: Expression = call(">=", Name(TIME), Number(first))
    else:
        with at("when"):
            begins = _condition(str(table.when), namespace)
    with at("until"):
        if table.until is None:
            return begins, ZERO
        if isinstance(table.until, str) and is_test(namespace.resolve(parse(table.until))):
            return begins, _condition(table.until, namespace)
        last = _day(table.until, namespace, start)
        if last <= first:
            raise InputError(f"it ends on day {last:g}, but starts on day {first:g}. Give the day on which it ends.")
        return begins, call(">=", Name(TIME), Number(last))


def _day(moment: float | str | date, namespace: Namespace, start: date | None) -> float:
    if not isinstance(moment, date):
        if isinstance(moment, str) and is_test(parse(moment)):
            raise InputError("this is a condition. Give it as `when`.")
        day = namespace.constant(moment)
    elif start is None:
        raise InputError("a date needs the scenario's own. Add start = 2020-03-01 at the top, or give a day.")
    else:
        day = (moment - start).days
    if not day >= 0:
        raise InputError(f"this is day {day:g}, before the scenario starts. Give day 0 or later.")
    return float(day)


def _condition(written: str, namespace: Namespace) -> Expression:
    condition = namespace.resolve(parse(written))
    if not is_test(condition):
        raise InputError(f'{quoted(written)} is not a condition. Write a comparison, such as "I > 500".')
    for node in walk(condition):
        if isinstance(node, Call) and node.op in COMPARISONS and any(_drifts(x, namespace) for x in node.args):
            if node.op in ("==", "!="):
                raise InputError("time is never caught at one exact value. Use >= or <, or `at`.")
            if node.names - namespace.numbers.keys() != {TIME} and not namespace.signed:
                raise InputError(
                    f"{quoted(text(node))} mixes counts with time, so it could turn true unseen between two "
                    'events. Compare them apart, as in "t > 30 and I > 500".'
                )
    return condition


def _drifts(node: Expression, namespace: Namespace) -> bool:
    """Tell whether an expression changes with the time other than by jumps at breakpoints."""
    if not isinstance(node, Call) or TIME not in node.names:
        return TIME in names(node)
    if table := series_of(node):
        return table.lines
    if node.op in (*COMPARISONS, "floor") and node.names - namespace.numbers.keys() == {TIME}:
        return False
    return any(_drifts(argument, namespace) for argument in node.args)


def mixes_counts_with_time(expressions: Iterable[Expression], counts: Collection[str]) -> list[Call]:
    """List the comparisons of counts with the time, such as t > last + 7, whose moment is not known beforehand."""
    nodes = (node for e in expressions if TIME in names(e) for node in walk(e) if isinstance(node, Call))
    return [node for node in nodes if node.op in COMPARISONS and TIME in node.names and node.names & set(counts)]


def _moves(table: InterventionTable, namespace: Namespace) -> tuple[Move, ...]:
    if not (table.scale or table.set or table.move):
        raise InputError("it does nothing. Give it a scale, a set or a move.")
    moves = []
    for written, value in table.set.items():
        if (name := normal(written)) in namespace.compartments:
            with at("set", written):
                if table.move:
                    raise InputError("one intervention cannot both set a count and move people. Split it in two.")
                gain = total((_amount(value, namespace), negative(Name(name))))
            moves += [Move(((None, name),), gain), Move(((name, None),), negative(gain))]
    if table.move:
        with at("move"):
            moves.append(_move(table.move, namespace))
    return tuple(moves)


def _move(table: MoveTable, namespace: Namespace) -> Move:
    source, target = normal(table.source), normal(table.to)
    sources, targets = namespace.members(source), namespace.members(target)
    for key, name, found in (("from", source, sources), ("to", target, targets)):
        if not found:
            fix = f" If it is a new one, add {name} = 0 under [initial]." * (key == "to")
            raise InputError(namespace.unknown_compartment(name) + fix, (key,))
    # People stay in their group, unless the target names one.
    pairs = tuple((name, in_group(target, group_of(name)) if len(targets) > 1 else targets[0]) for name in sources)
    if any(a == b for a, b in pairs):
        raise InputError(f"it moves people from {source} to {source}. Name two compartments.")
    if table.count is not None and table.share is None:
        with at("count"):
            return Move(pairs, _amount(table.count, namespace))
    if table.share is not None and table.count is None:
        with at("share"):
            return Move(pairs, product(_amount(table.share, namespace, 1.0), namespace.meaning(source)))
    raise InputError("give either count = 1000 or share = 0.3.")


def _amount(value: float | str, namespace: Namespace, most: float = float("inf")) -> Expression:
    amount = namespace.resolve(_expression(value))
    if names(amount) <= namespace.numbers.keys():
        known = float(evaluate(amount, namespace.numbers))
        if not 0 <= (abs(known) if namespace.signed else known) <= most:
            raise InputError(f"it is {known:g}, and must be {'from 0 to 1' if most == 1 else '0 or more'}.")
    return amount
