"""Breakpoints: the times at which a rate or a condition jumps, and those that mark out a brief pulse."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache

import numpy as np

from abm_epi.engines.program.operations import OPERATORS, bound, bound_choice
from abm_epi.engines.program.tape import Tape
from abm_epi.errors import InputError
from abm_epi.model.evaluation import evaluate
from abm_epi.model.expression import COMPARISONS, TIME, Call, Expression, Name, Number, walk
from abm_epi.model.printing import text
from abm_epi.scenario.system import System, per_system

_SPLITS = 100_000
_CURVED = ("exp", "min", "max", "^", "/", "sin", "cos")
_Span = tuple[float, float]
_Bounds = Callable[[float, float], tuple[float, float]]


@per_system
def _found(system: System) -> dict[bool, list[float]]:
    return {}


def breakpoints(system: System, pulses: bool = False) -> list[float]:
    """Return the first instant of each new stretch.

    `pulses` adds a knot within each smooth bump, which an ODE solver could step over. The stochastic engines
    bound their rates as they go, and need none.
    """
    known = _found(system)
    if pulses not in known:
        tests = [test for entry in system.interventions for test in (entry.start, entry.end)]
        times: set[float] = set()
        for node in _functions_of_time((*system.flows, *tests), system.parameters):
            for values in _settings(system, node):
                if node.op in COMPARISONS:
                    times.update(_all_jumps(node, _used(node, values), system.days))
                elif pulses and node.op in _CURVED:
                    times.update(_bumps(node, values, system.days))
        known[pulses] = sorted(time for time in times if 0 < time < math.inf)
    return known[pulses]


def _functions_of_time(expressions: Iterable[Expression], parameters: Mapping[str, float]) -> set[Call]:
    nodes = (node for e in expressions if isinstance(e, Call) and TIME in e.names for node in walk(e))
    return {node for node in nodes if isinstance(node, Call) and node.names - parameters.keys() == {TIME}}


def _settings(system: System, node: Call) -> Iterable[dict[str, float]]:
    """Yield the parameters with each combination of the interventions that alter this expression."""
    switches = [entry.switch for entry in system.interventions if entry.switch in node.names]
    if len(switches) > 8:
        raise InputError(f"over 8 interventions alter the timing of `{text(node)}`. Merge some of them.")
    for on in range(2 ** len(switches)):
        yield {**system.parameters, **{name: (i + 1.0) * (on >> i & 1) for i, name in enumerate(switches)}}


def _bounds(expression: Expression, parameters: Mapping[str, float]) -> _Bounds:
    tape = Tape((), parameters)
    output = tape.add(expression)

    def over(start: float, end: float) -> tuple[float, float]:
        low, high = np.array(tape.values), np.array(tape.values)
        low[0], high[0] = start, end
        with np.errstate(all="ignore"):
            for i, (op, operands) in tape.operations.items():
                ends = [side[k] for k in (operands * 2)[: max(2, len(operands))] for side in (low, high)]
                low[i], high[i] = bound_choice(*ends) if op == "where" else bound(OPERATORS.index(op), *ends)
        return float(low[output]), float(high[output])

    return over


def _bisect(node: Call, span: _Span, resolved: Callable[[float, float], bool]) -> list[_Span]:
    """Split the span until each piece is resolved, or is as short as a double allows."""
    pieces, pending = [], [span]
    while pending:
        start, end = pending.pop()
        middle = (start + end) / 2
        if not start < middle < end or end < 1e-30 or resolved(start, end):
            pieces.append((start, end))
        else:
            pending += [(middle, end), (start, middle)]
        if len(pieces) > _SPLITS:
            raise InputError(f"`{text(node)}` changes too often to follow. Slow it down, or lower `days`.")
    return pieces


def _used(node: Call, values: Mapping[str, float]) -> tuple[tuple[str, float], ...]:
    return tuple((name, values[name]) for name in sorted(node.names - {TIME}))


@lru_cache(maxsize=1024)
def _all_jumps(node: Call, used: tuple[tuple[str, float], ...], days: float) -> frozenset[float]:
    """Return the jumps of a comparison and of those inside it. Between the latter it is a simpler expression."""
    values, found = dict(used), set[float]()
    for part in _functions_of_time(node.args, values):
        if part.op in COMPARISONS:
            found |= _all_jumps(part, _used(part, values), days)
    cuts = sorted(cut for cut in found if 0 < cut <= days)
    for start, end in zip([0.0, *cuts], [*(math.nextafter(cut, 0) for cut in cuts), days], strict=True):
        sides = (_settled(side, {**values, TIME: start}) for side in node.args) if cuts else node.args
        found.update(_jumps(Call(node.op, tuple(sides)), values, (start, end)))
    return frozenset(found)


def _settled(node: Expression, values: Mapping[str, float]) -> Expression:
    """Put in the values that the comparisons have at one time, and work out all that is then constant."""
    if not isinstance(node, Call):
        return node
    if node.op not in COMPARISONS:
        node = Call(node.op, tuple(_settled(argument, values) for argument in node.args))
    return Number(float(evaluate(node, values))) if node.op in COMPARISONS or TIME not in node.names else node


def _jumps(node: Call, values: Mapping[str, float], span: _Span) -> list[float]:
    for side, other in (node.args, node.args[::-1]):
        if side == Name(TIME) and not (isinstance(other, Call) and TIME in other.names) and other != side:
            edge = float(evaluate(other, values))
            pairs = [(math.nextafter(edge, -math.inf), edge), (edge, math.nextafter(edge, math.inf))]
            return [b for a, b in pairs if evaluate(node, {**values, TIME: a}) != evaluate(node, {**values, TIME: b})]
    over = _bounds(node, values)
    pieces = _bisect(node, span, lambda start, end: len(set(over(start, end))) == 1)
    return [
        end
        for start, end in pieces
        if math.nextafter(start, end) == end or end < 1e-30
        if over(start, start) != over(end, end)
    ]


def _bumps(node: Call, values: Mapping[str, float], days: float) -> list[float]:
    over = _bounds(node.args[0] if node.op in ("sin", "cos") else node, values)

    def resolved(start: float, end: float) -> bool:
        """Tell whether the ends of a piece give away what happens inside it."""
        low, high = over(start, end)
        if node.op in ("sin", "cos"):
            return high - low <= math.pi
        first, last = over(start, start)[0], over(end, end)[0]
        hidden = high - low - 2 * abs(last - first)
        return not hidden > 1e-3 * max(abs(first), abs(last)) + 1e-300 or end - start < 1e-12 * days

    return [end for _, end in _bisect(node, (0.0, days), resolved)[:-1]]
