"""What an expression computes, found by evaluating it at random points (Schwartz 1980).

The points owe nothing to a scenario's numbers, so an answer holds for any values of the parameters.
"""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from abm_epi.arrays import Floats
from abm_epi.model.evaluation import OPERATIONS, cancelling_sum
from abm_epi.model.expression import Expression, Name, Number, is_test

# The ranges of the values: shares, which keep 1 - p - q positive; rates; and counts.
_RANGES = ((0.05, 0.3), (0.01, 100.0), (0.001, 1e7))
_EACH = 40
_POINTS = _EACH * len(_RANGES)
_ARITHMETIC = ("+", "neg", "*", "/", "^", "where")


class RandomPoints:
    """A value of every name at each of many points.

    A function or a test of anything but `variables` gets random values too, since it may differ from 0 only
    for a moment, or under an intervention.
    """

    def __init__(self, variables: Collection[str]) -> None:
        self._variables = frozenset(variables)
        self._rng = np.random.default_rng(0)
        self._values: dict[Expression, Floats] = {}
        self._truths: dict[Expression, Floats] = {}

    def value(self, node: Expression, given: Mapping[str, Any] | None = None) -> Floats:
        """Evaluate at every point, with some names as `given`. The points are the last axis."""
        with np.errstate(all="ignore"):
            return np.asarray(self._value(node, given or {}) + np.zeros(_POINTS))

    def is_zero(self, node: Expression, given: Mapping[str, Any] | None = None) -> bool:
        """Tell whether an expression is 0 wherever it is defined."""
        return not np.any(np.abs(self.value(node, given)) > 0)

    def _value(self, node: Expression, given: Mapping[str, Any]) -> Any:
        if isinstance(node, Number):
            return node.value
        if isinstance(node, Name):
            return given[node.name] if node.name in given else self._drawn(node)
        if node.names and node.op not in _ARITHMETIC and node.names.isdisjoint(self._variables):
            return self._truth(node) if is_test(node) else self._drawn(node)
        values = [self._value(argument, given) for argument in node.args]
        if node.op == "where" and isinstance(node.args[0], Name) and node.args[0].name not in self._variables:
            values[0] = self._truth(node.args[0])
        operation = cancelling_sum if node.op == "+" else OPERATIONS[node.op]
        return np.asarray(operation(*values), dtype=float)

    def _drawn(self, node: Expression) -> Floats:
        if node not in self._values:
            low, high = np.log(np.repeat(_RANGES, _EACH, axis=0)).T
            values = np.exp(self._rng.uniform(low, high))
            if not isinstance(node, Name):
                # A function may be negative, as log(1 - p) is.
                values *= self._rng.choice((-1, 1, 1), _POINTS)
            self._values[node] = values
        return self._values[node]

    def _truth(self, node: Expression) -> Floats:
        if node not in self._truths:
            self._truths[node] = self._rng.integers(0, 2, _POINTS).astype(float)
        return self._truths[node]


def difference(first: Floats, *others: Floats) -> Floats:
    """Subtract, taking a rounding error for 0."""
    with np.errstate(all="ignore"):
        return np.asarray(cancelling_sum(first, *(-other for other in others)))


def agree(first: Floats, second: Floats) -> bool:
    """Tell whether two values are the same wherever both are defined."""
    defined = np.isfinite(first) & np.isfinite(second)
    return bool(np.allclose(first[defined], second[defined], rtol=1e-7, atol=0))


def only_negative(values: Floats) -> bool:
    """Tell whether a value is below 0 somewhere, and above it nowhere."""
    return bool(np.any(values < 0) and not np.any(values > 0))
