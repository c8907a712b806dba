"""Flows multiplied out, so that different writings of one flow get the same terms."""

from collections import Counter
from collections.abc import Iterable

from abm_epi.model.expression import ONE, Call, Expression, negative, product, quotient, total
from abm_epi.model.identities import RandomPoints

# Factors with their powers, which may be negative. A factor is a count, or what cannot be multiplied out.
Monomial = frozenset[tuple[Expression, int]]
# Each monomial's coefficient, which mentions no count.
Polynomial = dict[Monomial, Expression]

CONSTANT: Monomial = frozenset()
MOST_TERMS = 5_000


class TooManyTermsError(Exception):
    """An expression is too large to multiply out."""


def single(factor: Expression, power: int = 1) -> Polynomial:
    """Return a power of one factor."""
    return {frozenset({(factor, power)}) if power else CONSTANT: ONE}


def power_of(factor: Expression, monomial: Monomial) -> int:
    """Return the power of a factor in a monomial."""
    return dict(monomial).get(factor, 0)


def inverse(monomial: Monomial, coefficient: Expression = ONE) -> Polynomial:
    """Return one over a term."""
    return {frozenset((factor, -power) for factor, power in monomial): quotient(ONE, coefficient)}


def negated(polynomial: Polynomial) -> Polynomial:
    """Change the sign."""
    return {monomial: negative(coefficient) for monomial, coefficient in polynomial.items()}


def common_factor(polynomial: Polynomial) -> Monomial:
    """Return the largest monomial that divides every term, with no negative power."""
    powers = [+Counter(dict(monomial)) for monomial in polynomial]
    shared = powers[0] if powers else Counter()
    for other in powers[1:]:
        shared &= other
    return frozenset(shared.items())


def expression_of(polynomial: Polynomial) -> Expression:
    """Write a polynomial out, with its common factor in front."""
    shared = common_factor(polynomial) if len(polynomial) > 1 else CONSTANT
    (removed,) = inverse(shared)
    terms = (_term(_times(monomial, removed), coefficient) for monomial, coefficient in polynomial.items())
    return product(_term(shared, ONE), total(terms))


def _term(monomial: Monomial, coefficient: Expression) -> Expression:
    # Sorted, since the order of a set differs from one process to the next, and rounding would follow it.
    ordered = sorted(monomial, key=lambda item: (isinstance(item[0], Call), repr(item[0])))
    above = [factor for factor, power in ordered for _ in range(power)]
    below = [factor for factor, power in ordered for _ in range(-power)]
    return quotient(product(coefficient, *above), product(*below))


def _times(first: Monomial, second: Monomial) -> Monomial:
    powers = Counter(dict(first))
    powers.update(dict(second))
    return frozenset(item for item in powers.items() if item[1])


class Arithmetic:
    """Sums and products of polynomials. Terms that cancel for all values of the parameters are dropped."""

    def __init__(self) -> None:
        self.points = RandomPoints(())

    def add(self, *polynomials: Polynomial) -> Polynomial:
        """Add."""
        return self._collected(term for polynomial in polynomials for term in polynomial.items())

    def multiply(self, *polynomials: Polynomial) -> Polynomial:
        """Multiply."""
        result: Polynomial = {CONSTANT: ONE}
        for other in polynomials:
            if len(result) * len(other) > MOST_TERMS:
                raise TooManyTermsError
            result = self._collected(
                (_times(left, right), product(a, b)) for left, a in result.items() for right, b in other.items()
            )
        return result

    def substitute(self, polynomial: Polynomial, factor: Expression, value: Polynomial) -> Polynomial:
        """Replace the positive powers of a factor."""
        terms = []
        for monomial, coefficient in polynomial.items():
            power = max(power_of(factor, monomial), 0)
            rest = {monomial - {(factor, power)}: coefficient}
            terms.append(self.multiply(rest, *[value] * power) if power else rest)
        return self.add(*terms)

    def _collected(self, terms: Iterable[tuple[Monomial, Expression]]) -> Polynomial:
        gathered: dict[Monomial, list[Expression]] = {}
        for monomial, coefficient in terms:
            gathered.setdefault(monomial, []).append(coefficient)
        sums = {monomial: total(coefficients) for monomial, coefficients in gathered.items()}
        if any(isinstance(value, Call) and value.size > MOST_TERMS for value in sums.values()):
            raise TooManyTermsError
        return {m: value for m, value in sums.items() if len(gathered[m]) == 1 or not self.points.is_zero(value)}
