"""Splitting a flow by who causes it. The split rests on the values of the flow, and not on its writing.

A count that is marked as own (see head_counts.py) is held fixed throughout: it is nobody's route.
"""

from collections.abc import Callable, Collection, Mapping, Sequence, Set

import numpy as np

from abm_epi.model.calculus import derivative
from abm_epi.model.expression import (
    ZERO,
    Call,
    Expression,
    Name,
    Number,
    call,
    factors,
    is_own,
    names,
    negative,
    product,
    quotient,
    replaced,
    substitute,
    total,
    walk,
    where,
)
from abm_epi.model.identities import RandomPoints, agree, difference, only_negative

Parts = dict[str | None, Expression]
# The factor by which counts are scaled down to find what each adds while cases are few.
_FEW = Number(1e-9)
# A weight for routes that add nothing then, as below a threshold. They share the flow by head count.
_LEAST_WEIGHT = Number(1e-100)


def with_met(flow: Expression, values: Mapping[str, Expression]) -> Expression:
    """Replace the counts of those who are met, and leave own counts as they are."""
    if not isinstance(flow, Call):
        return substitute(flow, values)
    if is_own(flow) or flow.names.isdisjoint(values):
        return flow
    return Call(flow.op, tuple(with_met(argument, values) for argument in flow.args))


def met_in(flow: Expression, compartments: Collection[str]) -> list[str]:
    """List those of some compartments that a flow mentions outside its own counts, in order."""
    mentions = (node.name for node in walk(_held(flow)[0]) if isinstance(node, Name))
    return [name for name in dict.fromkeys(mentions) if name in compartments]


def slope(flow: Expression, route: str) -> Expression:
    """Differentiate by the count of a route, with own counts held fixed."""
    held, restore = _held(flow)
    return restore(derivative(held, route))


def is_proportional(part: Expression, route: str | None, carriers: Collection[str]) -> bool:
    """Tell whether a part is in proportion to its route, if that is a carrier, and heeds no other carrier."""
    held, met = _held(part)[0], met_in(part, carriers)
    points = RandomPoints(met)
    count = points.value(Name(route)) if route in met else 1.0
    return agree(points.value(held), count * points.value(held, dict.fromkeys(met, 1.0)))


def split_by_route(flow: Expression, infectious: Set[str]) -> Parts:
    """Return the part of a flow that is due to each infectious compartment. The parts add up to the flow.

    None keys what flows with nobody infectious. If each route adds to that regardless of the others, its part is
    what it adds. If not, as in 1 - exp(-I - A / 2), routes share the rest by what they add while cases are few.
    """
    routes = met_in(flow, infectious)
    if not routes:
        return {} if flow == ZERO else {None: flow}
    held, restore = _held(flow)
    if terms := _plain_terms(held, frozenset(routes)):
        gathered: dict[str | None, list[Expression]] = {}
        for route, term in terms:
            gathered.setdefault(route, []).append(term)
        return {route: restore(total(alike)) for route, alike in gathered.items()}
    split = _Split(held, routes)
    return {route: restore(part) for route, part in (split.added() or split.shared()).items()}


def _plain_terms(node: Expression, routes: frozenset[str]) -> list[tuple[str, Expression]] | None:
    """Read off the terms of a sum of routes with weights that cannot be negative. None for any other flow.

    It gives what `_Split` would, in a time that does not grow with the square of the number of groups.
    """
    if not isinstance(node, Call):
        return [(node.name, node)] if isinstance(node, Name) and node.name in routes else None
    if node.op == "+":
        found = [_plain_terms(argument, routes) for argument in node.args]
        return None if None in found else [term for terms in found for term in terms or ()]
    above, below = factors(node)
    varying = [k for k, factor in enumerate(above + below) if not routes.isdisjoint(names(factor))]
    if node.op not in ("*", "/") or len(varying) != 1 or (k := varying[0]) >= len(above):
        return None
    if any(map(_is_never_positive, above[:k] + above[k + 1 :] + below)):
        return None
    terms = _plain_terms(above[k], routes)
    return terms and [(x, quotient(product(*above[:k], term, *above[k + 1 :]), product(*below))) for x, term in terms]


def _is_never_positive(factor: Expression) -> bool:
    if isinstance(factor, Call):
        return not np.any(RandomPoints(()).value(factor) > 0)
    return isinstance(factor, Number) and factor.value <= 0


def _held(flow: Expression) -> tuple[Expression, Callable[[Expression], Expression]]:
    """Put a new name in place of each own count. Return that, and the way back."""
    counts = dict.fromkeys(node for node in walk(flow) if is_own(node))
    if not counts:
        return flow, lambda part: part
    back = {f"#own{k}": node for k, node in enumerate(counts)}
    held = replaced(flow, {node: Name(name) for name, node in back.items()})
    return held, lambda part: substitute(part, back)


class _Split:
    """One flow, with its value when no route is filled, and what each adds when it alone is."""

    def __init__(self, flow: Expression, routes: Sequence[str]) -> None:
        self.flow, self.routes = flow, routes
        self.points = points = RandomPoints(routes)
        self.nobody = dict.fromkeys(routes, 0.0)
        self.base = points.value(flow, self.nobody)
        # One evaluation for all: in row k, only route k is filled.
        filled = np.eye(len(routes))[:, :, np.newaxis]
        counts = {route: filled[k] * points.value(Name(route)) for k, route in enumerate(routes)}
        self.alone = dict(zip(routes, difference(points.value(flow, counts), self.base), strict=True))
        self._emptied: dict[int, tuple[Expression, Expression]] = {}
        self._order: list[str | None] = []

    def is_additive(self) -> bool:
        """Tell whether what each route adds is the same whatever the others hold."""
        with np.errstate(all="ignore"):
            return agree(self.points.value(self.flow), self.base + sum(self.alone.values()))

    def added(self) -> Parts | None:
        """Return what each route adds, if those are parts that add up and can be written with no subtraction."""
        if not self.is_additive() or any(map(only_negative, (self.base, *self.alone.values()))):
            return None
        if (caused := self.caused(self.flow)) is None:
            return None
        return {
            route: self.only(caused if route else self.flow, route)
            for route in dict.fromkeys((*self._order, None))
            if np.any(np.abs(self.alone[route] if route else self.base) > 0)
        }

    def shared(self) -> Parts:
        """Share out what the routes cause together."""
        causes = [route for route in self.routes if np.any(self.alone[route] > 0)]
        causes = causes or [x for x in self.routes if np.any(self.points.value(derivative(self.flow, x)) > 0)]
        if not causes:
            return {None: self.flow}
        parts: Parts = {}
        caused = self.flow
        if np.any(self.base > 0):
            parts[None] = call("min", self.flow, call("max", self.only(self.flow, None), ZERO))
            caused = total((self.flow, negative(parts[None])))
        if len(causes) == 1:
            return {causes[0]: caused, **parts}
        weights = self._inner_weights(causes) or self._first_weights(causes)
        whole = total(weights.values())
        return {**{route: product(caused, quotient(weights[route], whole)) for route in causes}, **parts}

    def _first_weights(self, causes: Sequence[str]) -> dict[str, Expression]:
        """Weigh each route by its count times the flow's slope while cases are few."""
        few = {route: product(_FEW, Name(route)) for route in self.routes}
        slopes = {route: call("max", substitute(derivative(self.flow, route), few), _LEAST_WEIGHT) for route in causes}
        return {x: where(call(">", Name(x), ZERO), product(Name(x), slopes[x]), ZERO) for x in causes}

    def _inner_weights(self, causes: Sequence[str]) -> dict[str, Expression] | None:
        """Return the same weights in far fewer terms, if the flow is a function of one weighted sum of routes."""
        sums = [n for n in walk(self.flow) if isinstance(n, Call) and n.op == "+" and n.names.issuperset(self.routes)]
        inner = min(sums, key=lambda node: node.size, default=None)
        if inner is None or names(replaced(self.flow, {inner: ZERO})).intersection(self.routes):
            return None
        split = _Split(inner, self.routes)
        if not split.is_additive() or (caused := split.caused(inner)) is None:
            return None
        weights = {route: split.only(caused, route) for route in causes}
        return weights if all(is_proportional(weights[x], x, self.routes) for x in causes) else None

    def caused(self, node: Expression) -> Expression | None:
        """Drop the terms that need nobody infectious, noting the order of all terms. None if they are entangled."""
        if names(node).isdisjoint(self.routes):
            if node != ZERO:
                self._order.append(None)
            return ZERO
        if not isinstance(node, Call) or self.points.is_zero(node, self.nobody):
            self._order += met_in(node, self.routes)
            return node
        above, below = factors(node)
        # The operands in which the node is linear, and how to put it together again.
        build: Callable[[list[Expression]], Expression]
        if node.op == "+":
            operands, build = node.args, total
        elif node.op == "neg":
            operands, build = node.args, lambda new: negative(new[0])
        elif node.op == "where" and names(node.args[0]).isdisjoint(self.routes):
            operands, build = node.args[1:], lambda new: where(node.args[0], *new)
        else:
            varying = [k for k, factor in enumerate(above + below) if names(factor).intersection(self.routes)]
            if node.op not in ("*", "/") or len(varying) > 1 or (k := varying[0]) >= len(above):
                return None
            operands = (above[k],)
            build = lambda new: quotient(product(*above[:k], *new, *above[k + 1 :]), product(*below))  # noqa: E731
        results = [self.caused(operand) for operand in operands]
        return None if None in results else build([result for result in results if result is not None])

    def only(self, node: Expression, route: str | None) -> Expression:
        """Empty every route but one, and leave out the terms that this makes 0."""
        if route in names(node):
            return self._only(node, route)
        # The same for every other route, of which there may be hundreds. Holding the node keeps its id taken.
        if id(node) not in self._emptied:
            self._emptied[id(node)] = node, self._only(node, None)
        return self._emptied[id(node)][1]

    def _only(self, node: Expression, route: str | None) -> Expression:
        if self.nobody.keys().isdisjoint(names(node)):
            return node
        if not isinstance(node, Call):
            return node if route in names(node) else ZERO
        if node.op in ("*", "/"):
            above, below = ([self.only(factor, route) for factor in side] for side in factors(node))
            return quotient(product(*above), product(*below))
        args = [self.only(argument, route) for argument in node.args]
        if node.op == "+":
            return total(args)
        if node.op == "neg":
            return negative(args[0])
        return where(*args) if node.op == "where" else call(node.op, *args)
