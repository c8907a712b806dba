"""From the right-hand sides of differential equations to transitions that add up to the same.

1. Multiply each side out into terms, and gather those that depend on the state in the same way.
2. Within each lot, join a term to the simplest one that it is a multiple of: g - p g is one rate, and b - d is two.
3. A gain that is a multiple of a loss, and no more than is left of it, is a transfer.
4. The other gains are arrivals, and what is left of each loss is a departure.

The equations are kept whatever the parameters. Only the choice in step 3 looks at their values.
Fages, Gay and Soliman (2015, Theoretical Computer Science 599:64-78) treat the general problem.
"""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from abm_epi.model.expression import ONE, Call, Expression, Number, negative, product, quotient, total
from abm_epi.model.printing import text
from abm_epi.model.transition import Side, Transition

# Factors with their exponents, and a sum of multiples of such products.
_Monomial = frozenset[tuple[Expression, int]]
_Polynomial = dict[_Monomial, float]
_UNIT: _Monomial = frozenset()
_MOST_TERMS = 200


@dataclass
class _Rate:
    """One gain or loss of a variable: its simplest term, and its whole size."""

    variable: str
    root: _Monomial
    is_loss: bool
    size: _Polynomial


def transfers(
    slopes: Mapping[str, Expression], reads_state: Callable[[Expression], bool], value: Callable[[Expression], float]
) -> list[Transition]:
    """Return the transitions. Where two variables could take one loss, the earlier does."""
    lots: dict[_Monomial, dict[str, _Polynomial]] = {}
    for variable, slope in slopes.items():
        for monomial, number in _expanded(slope).items():
            state = frozenset(factor for factor in monomial if reads_state(factor[0]))
            lots.setdefault(state, {}).setdefault(variable, {})[monomial - state] = number
    found = []
    for state, lot in lots.items():
        rates = [rate for variable, terms in lot.items() for rate in _rates(variable, terms)]
        for source, target, size in _paired(rates, value):
            found.append(Transition(_side(source), _side(target), _flow(size, state)))
    return found


def _side(variable: str) -> Side:
    return ((variable, 1),) if variable else ()


def _rates(variable: str, terms: _Polynomial) -> list[_Rate]:
    rates: list[_Rate] = []
    for monomial in sorted(terms, key=len):
        rate = next((rate for rate in rates if rate.root <= monomial), None)
        if rate is None:
            rate = _Rate(variable, monomial, terms[monomial] < 0, {})
            rates.append(rate)
        rate.size[monomial] = -terms[monomial] if rate.is_loss else terms[monomial]
    return rates


def _paired(rates: list[_Rate], value: Callable[[Expression], float]) -> list[tuple[str, str, _Polynomial]]:
    gains, flows = [rate for rate in rates if not rate.is_loss], []
    for loss in (rate for rate in rates if rate.is_loss):
        left, slack = loss.size, 1e-12 * abs(value(_flow(loss.size, _UNIT)))
        for gain in list(gains):
            if left and gain.variable != loss.variable and loss.root <= gain.root:
                rest = _sum([left, _times(gain.size, {_UNIT: -1.0})])
                if value(_flow(rest, _UNIT)) >= -slack:
                    flows.append((loss.variable, gain.variable, gain.size))
                    gains.remove(gain)
                    left = rest
        if left:
            flows.append((loss.variable, "", left))
    return flows + [("", gain.variable, gain.size) for gain in gains]


def _expanded(expression: Expression) -> _Polynomial:
    """Multiply out. What is no sum or product, or would give too many terms, stays one factor."""
    whole: _Polynomial = {frozenset({(expression, 1)}): 1.0}
    if isinstance(expression, Number):
        return {_UNIT: expression.value} if expression.value else {}
    if not isinstance(expression, Call) or expression.op not in ("+", "neg", "*", "/"):
        return whole
    parts = [_expanded(argument) for argument in expression.args]
    if expression.op == "+":
        return _sum(parts)
    if expression.op == "neg":
        parts.append({_UNIT: -1.0})
    if expression.op == "/":
        divisor = parts[1] if len(parts[1]) == 1 else {frozenset({(expression.args[1], 1)}): 1.0}
        ((monomial, number),) = divisor.items()
        parts[1] = {frozenset((factor, -power) for factor, power in monomial): 1 / number}
    result: _Polynomial = {_UNIT: 1.0}
    for part in parts:
        if min(len(result), len(part)) > 1 and len(result) * len(part) > _MOST_TERMS:
            return whole
        result = _times(result, part)
    return result


def _sum(parts: list[_Polynomial]) -> _Polynomial:
    result: _Polynomial = {}
    for part in parts:
        for monomial, number in part.items():
            result[monomial] = result.get(monomial, 0.0) + number
            # 1 - 0.3 - 0.7 leaves only rounding.
            if abs(result[monomial]) <= 1e-14 * abs(number):
                del result[monomial]
    return result


def _times(first: _Polynomial, second: _Polynomial) -> _Polynomial:
    terms: list[_Polynomial] = []
    for a, x in first.items():
        for b, y in second.items():
            powers = Counter(dict(a))
            powers.update(dict(b))
            terms.append({frozenset(item for item in powers.items() if item[1]): x * y})
    return _sum(terms)


def _flow(size: _Polynomial, state: _Monomial) -> Expression:
    terms = []
    for monomial, number in size.items():
        term = _scaled(Number(abs(number)), monomial)
        terms.append(term if number > 0 else negative(term))
    return _scaled(total(terms), state)


def _scaled(coefficient: Expression, monomial: _Monomial) -> Expression:
    above: list[Expression] = [coefficient]
    below: list[Expression] = [ONE]
    for factor, power in sorted(monomial, key=lambda item: text(item[0])):
        (above if power > 0 else below).extend([factor] * abs(power))
    return quotient(product(*above), product(*below))
