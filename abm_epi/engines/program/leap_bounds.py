"""What limits a leap besides the counts themselves: margins in the flows, and the triggers of interventions.

A margin is a part of a flow, such as the free beds B - H, that can be small while every count is large. A leap must
treat a small one as it does a small count, or it would overshoot a cap or miss a switch.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import partial, reduce

from abm_epi.engines.program.steps import with_fine_steps_averaged
from abm_epi.model.calculus import derivative
from abm_epi.model.expression import (
    COMPARISONS,
    ONE,
    ZERO,
    Call,
    Expression,
    Name,
    Number,
    call,
    edges,
    names,
    negative,
    product,
    quotient,
    step_of,
    total,
    walk,
    where,
)
from abm_epi.scenario.interventions import Intervention


def _margins(flows: Iterable[Expression], counts: Collection[str]) -> dict[Expression, Expression]:
    """Return each margin, and the change in it that would alter its flow out of recognition."""
    found: dict[Expression, Expression] = {}
    for node in (node for flow in flows for node in walk(with_fine_steps_averaged(flow, counts))):
        if not isinstance(node, Call) or node.names.isdisjoint(counts):
            continue
        if node.op in COMPARISONS:
            gap = total((node.args[0], negative(node.args[1])))
            found[gap] = gap
        elif node.op == "+" and any(map(_is_negative, node.args)):
            found[node] = node
        elif step := step_of(node):
            found |= {gap: gap for gap in _to_next_steps(step)}
        elif node.op in ("exp", "sin", "cos", "tanh"):
            found.setdefault(node.args[0], ONE)
    return found


def _to_next_steps(floor: Call) -> tuple[Expression, Expression]:
    """Return the signed distances from the inside of a floor to the whole numbers below and above it."""
    above = total((floor.args[0], negative(floor)))
    return above, total((above, Number(-1.0)))


def _is_negative(term: Expression) -> bool:
    if isinstance(term, Call):
        return term.op == "neg" or (term.op in ("*", "/") and any(map(_is_negative, term.args)))
    return isinstance(term, Number) and term.value < 0


def events_to_margins(flows: Iterable[Expression], changes: Sequence[Mapping[str, int]]) -> list[Expression | None]:
    """Return for each channel how many of its events would use up the nearest margin, or None if it moves none."""
    margins = _margins(flows, {name for change in changes for name in change})
    found: list[Expression | None] = []
    for change in changes:
        counts = []
        for margin, size in margins.items():
            if (step := _step(margin, change)) != ZERO:
                counts.append(call("abs", call("/", size, step)))
        found.append(reduce(partial(call, "min"), counts) if counts else None)
    return found


def _step(quantity: Expression, change: Mapping[str, int]) -> Expression:
    """Return how much one event changes a quantity."""
    moved = [name for name in change if name in names(quantity)]
    return total(product(Number(float(change[name])), derivative(quantity, name)) for name in moved)


def trigger_pace(
    interventions: Iterable[Intervention], rates: Sequence[Expression], changes: Sequence[Mapping[str, int]]
) -> Expression | None:
    """Return the leaps a day that keep clear of every threshold in a condition, or None if events move none.

    A leap may drift half of the way to a threshold, and its sd may be a quarter of the way. So the last events
    before one are exact, and so is each crossing of a count that hovers about it.
    """
    counts = {name for change in changes for name in change}
    paces = []
    for entry in interventions:
        on = Name(entry.switch)
        # A second trigger does nothing to an intervention that is on, unless it moves people again.
        for test, matters in ((entry.start, ONE if entry.moves else call("not", on)), (entry.end, on)):
            for gap, quantity in _gaps(test, counts):
                steps = [
                    (step, rate) for rate, c in zip(rates, changes, strict=True) if (step := _step(quantity, c)) != ZERO
                ]
                drift = total(product(step, rate) for step, rate in steps)
                variance = total(product(step, step, rate) for step, rate in steps)
                by_drift = quotient(product(Number(-2.0), drift), gap)
                by_spread = quotient(product(Number(16.0), variance), product(gap, gap))
                paces.append(where(matters, call("max", by_drift, by_spread), ZERO))
    return reduce(partial(call, "max"), paces) if paces else None


def _gaps(test: Expression, counts: Collection[str]) -> list[tuple[Expression, Expression]]:
    """List the signed distances to where a condition can change, each with the quantity that it moves with."""
    found: dict[Expression, Expression] = {}
    for edge in edges([test], counts):
        assert isinstance(edge, Call)
        if edge.op == "floor":
            found |= dict.fromkeys(_to_next_steps(edge), edge.args[0])
        else:
            gap = total((edge.args[0], negative(edge.args[1])))
            found[gap] = gap
    return list(found.items())
