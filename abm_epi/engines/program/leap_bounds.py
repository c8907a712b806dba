"""Margins: parts of a flow, such as the free beds B - H, that can be small while every count is large.

A leap must treat a small margin as it does a small count, or it would overshoot a cap or miss a switch.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import partial, reduce

from abm_epi.model.calculus import derivative
from abm_epi.model.expression import (
    COMPARISONS,
    ONE,
    ZERO,
    Call,
    Expression,
    Number,
    call,
    names,
    negative,
    product,
    total,
    walk,
)


def _margins(flows: Iterable[Expression], counts: Collection[str]) -> dict[Expression, Expression]:
    """Return each margin, and the change in it that would alter its flow out of recognition."""
    found: dict[Expression, Expression] = {}
    for node in (node for flow in flows for node in walk(flow)):
        if not isinstance(node, Call) or node.names.isdisjoint(counts):
            continue
        if node.op in COMPARISONS:
            gap = total((node.args[0], negative(node.args[1])))
            found[gap] = gap
        elif node.op == "+" and any(map(_is_negative, node.args)):
            found[node] = node
        elif node.op in ("exp", "sin", "cos", "tanh", "floor", "mod"):
            found.setdefault(node.args[0], node.args[1] if node.op == "mod" else ONE)
    return found


def _is_negative(term: Expression) -> bool:
    if isinstance(term, Call):
        return term.op == "neg" or (term.op in ("*", "/") and any(map(_is_negative, term.args)))
    return isinstance(term, Number) and term.value < 0


def rooms(flows: Iterable[Expression], changes: Sequence[Mapping[str, int]]) -> list[Expression | None]:
    """Return for each channel how many of its events would use up the nearest margin, or None if it moves none."""
    margins = _margins(flows, {name for change in changes for name in change})
    found: list[Expression | None] = []
    for change in changes:
        counts = []
        for margin, size in margins.items():
            moved = [name for name in change if name in names(margin)]
            step = total(product(Number(float(change[name])), derivative(margin, name)) for name in moved)
            if step != ZERO:
                counts.append(call("abs", call("/", size, step)))
        found.append(reduce(partial(call, "min"), counts) if counts else None)
    return found
