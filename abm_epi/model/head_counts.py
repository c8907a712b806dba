"""Telling the infected whom a person meets from those who are only counted.

In `b * S * I / (S + I + R)` the first I is met, and the second is part of a head count: a sum of compartments
with a susceptible one among them. The difference must not rest on the writing, so a flow is put in a normal form:

1. Write N as its sum, and multiply out. Divisors and functions stay whole, each in its own normal form.
2. For each head count H, eliminate one of its uninfected members in favour of H, if that leaves fewer terms.
   So `1 - (S + R) / N` becomes `I / N`, and `I * S + I * I + I * R` becomes `I * H`.
3. Mark the head counts, and the count of those who move, as `own`. Every other infected count is met.

The flow stays as it was written if that, with its head counts marked, means the same.
"""

from collections.abc import Container, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from abm_epi.model.evaluation import evaluate
from abm_epi.model.expression import (
    ONE,
    ZERO,
    Call,
    Expression,
    Name,
    call,
    factors,
    is_own,
    is_test,
    names,
    negative,
    own,
    product,
    quotient,
    substitute,
    total,
    walk,
)
from abm_epi.model.identities import RandomPoints, agree, only_negative
from abm_epi.model.polynomials import (
    CONSTANT,
    Arithmetic,
    Monomial,
    Polynomial,
    TooManyTermsError,
    common_factor,
    expression_of,
    inverse,
    negated,
    power_of,
    single,
)
from abm_epi.model.routes import with_met

_HIGHEST_POWER = 4


@dataclass(frozen=True)
class Counts:
    """The names in a model's flows that stand for counts."""

    compartments: frozenset[str]
    # Each slot such as N, with the compartments that it adds up.
    populations: tuple[tuple[str, tuple[str, ...]], ...]
    susceptible: frozenset[str]
    infected: frozenset[str]


@lru_cache(maxsize=4096)
def with_own_counts(flow: Expression, source: str | None, counts: Counts) -> Expression:
    """Return an equal flow in which head counts, and one factor `source` of each term, are marked as own."""
    divides = divides_by(flow, counts.infected)
    if _is_plain(flow, source, counts) and not divides:
        return _with_own_source(flow, source)
    form = _NormalForm(flow, counts)
    try:
        form.find_head_counts()
        written = _with_own_source(form.as_written(flow), source)
        normal = _with_own_source(form.of(flow), source)
    except TooManyTermsError:
        return _with_own_source(form.with_divisors_marked(flow), source)
    # Counts that cancel would leave rounding errors, which look like imports.
    cancels = _subtracts(written, form.variables) and len(list(walk(normal))) < len(list(walk(written)))
    # As in I * (1 + J / I), which has no value where only J is filled.
    cancels = cancels or (divides and not divides_by(normal, counts.infected))
    return written if not cancels and form.mean_the_same(written, normal) else normal


def divides_by(flow: Expression, counts: Container[str]) -> bool:
    """Tell whether one of some counts is a factor of a divisor."""
    divisors = (node.args[1] for node in walk(flow) if isinstance(node, Call) and node.op == "/")
    return any(isinstance(x, Name) and x.name in counts for divisor in divisors for x in factors(divisor)[0])


def _subtracts(node: Expression, counts: frozenset[str]) -> bool:
    """Tell whether a sum takes away a count, outside head counts and chances of escape, as in 1 - exp(-I)."""
    if not isinstance(node, Call) or is_own(node) or node.op in ("exp", "^") or node.names.isdisjoint(counts):
        return False
    if node.op == "neg" and not (isinstance(node.args[0], Call) and node.args[0].op in ("exp", "^")):
        return True
    return any(_subtracts(argument, counts) for argument in node.args)


def _is_plain(flow: Expression, source: str | None, counts: Counts) -> bool:
    """Tell whether a flow is a product in which no sum or function could hide a head count or the source."""
    hiding = {*counts.compartments - counts.infected, *dict(counts.populations), source}
    above, below = factors(flow)
    return all(not isinstance(factor, Call) or factor.names.isdisjoint(hiding) for factor in above + below)


def _with_own_source(node: Expression, source: str | None) -> Expression:
    """Mark the factor of each term that counts those who move. Any other mention of them is a meeting."""
    if source is None or source not in names(node) or is_own(node):
        return node
    if not isinstance(node, Call):
        return own(node)
    if node.op not in ("*", "/"):
        return Call(node.op, tuple(_with_own_source(argument, source) for argument in node.args))
    above, below = factors(node)
    points = RandomPoints([source])
    holding = [k for k, factor in enumerate(above) if not is_test(factor) and points.is_zero(factor, {source: 0.0})]
    if not holding:
        return node
    chosen = min(holding, key=lambda k: above[k] != Name(source))
    above[chosen] = _with_own_source(above[chosen], source)
    return quotient(product(*above), product(*below))


class _NormalForm:
    """The head counts of one flow, and the normal form of its parts."""

    def __init__(self, flow: Expression, counts: Counts) -> None:
        self.flow, self.counts = flow, counts
        self.populations = dict(counts.populations)
        self.variables = counts.compartments | self.populations.keys()
        self._plain = set(map(Name, counts.compartments))
        self.algebra = Arithmetic()
        # Each head count as a factor, and its terms.
        self.head_counts: dict[Expression, Polynomial] = {}
        self._expanded: dict[Expression, Polynomial] = {}
        self._rewritten: dict[tuple[tuple[Monomial, Expression], ...], Polynomial | None] = {}

    def find_head_counts(self) -> None:
        """Collect the populations and the sums that the flow mentions, and the sum of all its compartments."""
        mentioned = names(self.flow)
        for slot, members in self.populations.items():
            if slot in mentioned or (len(members) <= len(mentioned) and mentioned.issuperset(members)):
                self._as_head_count(self._multiplied_out(Name(slot)))
        everyone = total(map(Name, sorted(mentioned & self.counts.compartments)))
        for node in (*reversed(list(walk(self.flow))), everyone):
            if isinstance(node, Call) and node.op == "+":
                self._as_head_count(self._multiplied_out(node))

    def of(self, node: Expression) -> Expression:
        """Return the normal form."""
        return expression_of(self._reduced(self._multiplied_out(node)))

    def as_written(self, node: Expression) -> Expression:
        """Mark the sums that are head counts, and change nothing else."""
        if not isinstance(node, Call) or node.names.isdisjoint(self.counts.infected):
            return node
        if node.op == "+" and (found := self._known(self._multiplied_out(node))):
            return found if isinstance(found, Name) else own(node)
        return Call(node.op, tuple(map(self.as_written, node.args)))

    def with_divisors_marked(self, node: Expression) -> Expression:
        """Mark the divisors that count the susceptible, in a flow that is too large for anything better."""
        if not isinstance(node, Call):
            return node
        if node.op == "/" and names(node.args[1]) & self.counts.susceptible:
            return call("/", self.with_divisors_marked(node.args[0]), own(node.args[1]))
        return Call(node.op, tuple(map(self.with_divisors_marked, node.args)))

    def mean_the_same(self, first: Expression, second: Expression) -> bool:
        """Tell whether two marked flows agree when those who are met differ from those who are counted."""
        met: dict[str, Expression] = {name: Name(f"#met {name}") for name in self.counts.infected}
        used = (names(first) | names(second)) & self.populations.keys()
        sums = {slot: total(map(Name, self.populations[slot])) for slot in used}
        first, second = (substitute(with_met(flow, met), sums) for flow in (first, second))
        points = RandomPoints(self.variables.union(*map(names, met.values())))
        return agree(points.value(first), points.value(second))

    def _multiplied_out(self, node: Expression) -> Polynomial:
        if node not in self._expanded:
            self._expanded[node] = self._multiply_out(node)
        return self._expanded[node]

    def _multiply_out(self, node: Expression) -> Polynomial:
        if names(node).isdisjoint(self.variables):
            return {} if node == ZERO else {CONSTANT: node}
        if isinstance(node, Name) and node.name in self.populations:
            return self.algebra.add(*(single(Name(member)) for member in self.populations[node.name]))
        if not isinstance(node, Call):
            return single(node)
        if node.op == "+":
            return self.algebra.add(*map(self._multiplied_out, node.args))
        if node.op == "neg":
            return negated(self._multiplied_out(node.args[0]))
        if node.op == "*":
            return self.algebra.multiply(*map(self._multiplied_out, node.args))
        if node.op == "/":
            return self.algebra.multiply(self._multiplied_out(node.args[0]), self._reciprocal(node.args[1]))
        if power := _whole_power(node):
            base = self._multiplied_out(node.args[0]) if power > 0 else self._reciprocal(node.args[0])
            return self.algebra.multiply(*[base] * abs(power))
        return single(Call(node.op, tuple(map(self.of, node.args))))

    def _reciprocal(self, node: Expression) -> Polynomial:
        if isinstance(node, Call) and node.op in ("*", "/"):
            above, below = factors(node)
            return self.algebra.multiply(*map(self._reciprocal, above), *map(self._multiplied_out, below))
        if isinstance(node, Call) and (power := _whole_power(node)) > 0:
            return self.algebra.multiply(*[self._reciprocal(node.args[0])] * power)
        terms = self._multiplied_out(node)
        outside = inverse(common_factor(terms))
        terms = self.algebra.multiply(terms, outside)
        terms = self._as_head_count(terms) or self._reduced(terms)
        inside = inverse(*next(iter(terms.items()))) if len(terms) == 1 else single(expression_of(terms), -1)
        return self.algebra.multiply(outside, inside)

    def _as_head_count(self, terms: Polynomial) -> Polynomial | None:
        """Rewrite a sum of counts through the head count that it is, and note that. None if it is not one.

        Where the infected weigh more than all the others, as in N + c * I, the excess is saturation and stays apart.
        """
        key = tuple(terms.items())
        if key not in self._rewritten:
            self._rewritten[key] = self._through_head_count(terms)
        return self._rewritten[key]

    def _through_head_count(self, terms: Polynomial) -> Polynomial | None:
        weights = _weights(terms)
        if weights.keys().isdisjoint(self.counts.susceptible) or weights.keys().isdisjoint(self.counts.infected):
            return None
        points = self.algebra.points
        usual, *others = (weight for name, weight in weights.items() if name not in self.counts.infected)
        excess: Polynomial = {}
        if all(other == usual or agree(points.value(usual), points.value(other)) for other in others):
            for name in sorted(x for x in weights.keys() & self.counts.infected if weights[x] != usual):
                extra = total((weights[name], negative(usual)))
                if only_negative(-points.value(extra)):
                    excess |= dict.fromkeys(single(Name(name)), extra)
        scale = {CONSTANT: usual}
        counted = self.algebra.multiply(self.algebra.add(terms, negated(excess)), inverse(CONSTANT, usual))
        if points.is_zero(usual) or not _is_safe_divisor(usual):
            scale, counted = {CONSTANT: ONE}, self.algebra.add(terms, negated(excess))
        factor = self._known(counted) or self._population(counted) or own(expression_of(counted))
        self.head_counts.setdefault(factor, counted)
        return self.algebra.add(self.algebra.multiply(scale, single(factor)), excess)

    def _known(self, terms: Polynomial) -> Expression | None:
        return next((factor for factor, known in self.head_counts.items() if self._equal(terms, known)), None)

    def _population(self, terms: Polynomial) -> Expression | None:
        slots = [Name(slot) for slot, members in self.populations.items() if len(members) == len(terms)]
        return next((slot for slot in slots if self._equal(terms, self._multiplied_out(slot))), None)

    def _equal(self, first: Polynomial, second: Polynomial) -> bool:
        return first.keys() == second.keys() and (first == second or not self.algebra.add(first, negated(second)))

    def _reduced(self, terms: Polynomial) -> Polynomial:
        """Bring in each head count where it leaves fewer terms, or as few and the flow is divided by it."""
        for factor in sorted(self.head_counts, key=lambda factor: CONSTANT in self.head_counts[factor]):
            # Terms can combine only if they have the same functions and the same other head counts.
            kinds: dict[Monomial, Polynomial] = {}
            for monomial, coefficient in terms.items():
                others = frozenset(item for item in monomial if item[0] != factor and item[0] not in self._plain)
                kinds.setdefault(others, {})[monomial] = coefficient
            terms = {m: c for kind in kinds.values() for m, c in self._shortest(kind, factor).items()}
        return terms

    def _shortest(self, terms: Polynomial, factor: Expression) -> Polynomial:
        if len(terms) == 1:
            return terms
        divides = any(power_of(factor, monomial) < 0 for monomial in terms)
        best = min(self._writings(terms, factor), key=len)
        return best if len(best) < len(terms) or (divides and len(best) == len(terms)) else terms

    def _writings(self, terms: Polynomial, factor: Expression) -> Iterator[Polynomial]:
        """Yield the terms with each uninfected member of a head count eliminated in turn, and then with none."""
        algebra, members = self.algebra, self.head_counts[factor]
        lowest = min([0, *(power_of(factor, monomial) for monomial in terms)])
        above = algebra.substitute(algebra.multiply(terms, single(factor, -lowest)), factor, members)
        shared = common_factor(above)
        above = algebra.multiply(above, inverse(shared))
        outside = algebra.multiply({shared: ONE}, single(factor, lowest))
        present = {part for monomial in above for part, _ in monomial}
        for name, weight in _weights(members).items():
            if name not in self.counts.infected and Name(name) in present and _is_safe_divisor(weight):
                rest = {monomial: c for monomial, c in members.items() if not power_of(Name(name), monomial)}
                value = algebra.multiply(algebra.add(single(factor), negated(rest)), inverse(CONSTANT, weight))
                yield algebra.multiply(outside, algebra.substitute(above, Name(name), value))
        yield algebra.multiply(outside, above)


def _weights(terms: Polynomial) -> dict[str, Expression]:
    """Return the coefficient of each count, if the terms are linear in the counts."""
    weights = {}
    for monomial, coefficient in terms.items():
        for factor, power in monomial:
            if len(monomial) > 1 or power != 1 or not isinstance(factor, Name):
                return {}
            weights[factor.name] = coefficient
    return weights


def _is_safe_divisor(coefficient: Expression) -> bool:
    """Tell whether no value of a parameter can make a coefficient 0."""
    return not names(coefficient) and bool(evaluate(coefficient, {}))


def _whole_power(node: Call) -> int:
    """Return the exponent of a small whole power, and 0 for anything else."""
    if node.op != "^" or names(node.args[1]):
        return 0
    power = float(evaluate(node.args[1], {}))
    return int(power) if np.isfinite(power) and power.is_integer() and abs(power) <= _HIGHEST_POWER else 0
