"""The value of an expression, on numbers or arrays."""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from abm_epi.model.expression import Expression, Name, Number, Series


def _divide(top: Any, bottom: Any) -> Any:
    return np.where(np.equal(top, 0), 0.0, np.divide(top, bottom))


def _mod(top: Any, bottom: Any) -> Any:
    """Follow `expression.remainder` digit for digit, so that it jumps just where floor(top / bottom) does."""
    rest = top - bottom * np.floor(_divide(top, bottom))
    return np.where(np.less(bottom, 0), np.minimum(rest, 0.0), np.maximum(rest, 0.0))


def look_up(table: Series, time: Any) -> Any:
    """Return the value of a series. Its first and last values hold beyond its ends."""
    days, values = np.frombuffer(table.days), np.frombuffer(table.values)
    row = np.maximum(np.searchsorted(days, time, side="right") - 1, 0)
    if not table.lines:
        return values[row]
    after = np.minimum(row + 1, len(days) - 1)
    share = np.where(after > row, np.maximum(time - days[row], 0) / (days[after] - days[row] + (after == row)), 0.0)
    return values[row] + share * (values[after] - values[row])


OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": lambda *terms: reduce(np.add, terms),
    "*": lambda *factors: reduce(np.multiply, factors),
    "/": _divide,
    "^": np.float_power,
    "neg": np.negative,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "tanh": np.tanh,
    "floor": np.floor,
    "mod": _mod,
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
    "where": np.where,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
}


def cancelling_sum(*terms: Any) -> Any:
    """Add, and give 0 where the terms cancel but for rounding."""
    result = reduce(np.add, terms)
    return np.where(np.abs(result) < 1e-12 * reduce(np.add, map(np.abs, terms)), 0.0, result)


_CANCELLING = {**OPERATIONS, "+": cancelling_sum}


def _value(node: Expression, values: Mapping[str, Any], operations: Mapping[str, Callable[..., Any]]) -> Any:
    """Not a closure: one that calls itself would keep the arrays alive until the next garbage collection."""
    if isinstance(node, Number):
        return node.value
    if isinstance(node, Name):
        return values[node.name]
    if isinstance(node.args[0], Series):
        return look_up(node.args[0], _value(node.args[1], values, operations))
    result = operations[node.op](*(_value(arg, values, operations) for arg in node.args))
    return result.astype(float) if result.dtype == bool else result


def evaluate(expression: Expression, values: Mapping[str, Any], cancelling: bool = False) -> Any:
    """Evaluate with NumPy's broadcasting. True is 1; what is undefined is NaN, with no warning.

    With `cancelling`, sums are those of `cancelling_sum`.
    """
    with np.errstate(all="ignore"):
        return _value(expression, values, _CANCELLING if cancelling else OPERATIONS)
