"""The `ode` engine: the mean field, restarted at every jump in a rate and at every intervention."""

import math
from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from abm_epi import limits
from abm_epi.arrays import Floats
from abm_epi.engines import failures
from abm_epi.engines.base import Chunk, Engine, Options
from abm_epi.engines.ode.right_hand_side import RightHandSide
from abm_epi.engines.ode.solvers import SolverError, Tolerance, integrate
from abm_epi.engines.program.breakpoints import solver_stops
from abm_epi.errors import SimulationError
from abm_epi.model.evaluation import evaluate
from abm_epi.model.expression import TIME, Call, Expression, Number, call, edges
from abm_epi.scenario.flow_checks import is_valid_rate
from abm_epi.scenario.interventions import Intervention, mixes_counts_with_time
from abm_epi.scenario.scenario import Scenario
from abm_epi.scenario.stays import staged
from abm_epi.scenario.system import System

_FIRINGS = 2000
_WATCHFUL_STEP = 0.25


def _to_whole_people(test: Expression, system: System) -> Expression:
    """Read == between counts as within half a person, since real numbers never meet exactly."""
    if not isinstance(test, Call) or test.names <= {TIME, *system.parameters}:
        return test
    args = [_to_whole_people(argument, system) for argument in test.args]
    if test.op in ("==", "!="):
        gap = call("+", args[0], call("neg", args[1]))
        near = call("and", call("<", gap, Number(0.5)), call(">", gap, Number(-0.5)))
        return near if test.op == "==" else call("not", near)
    return call(test.op, *args)


class Solution:
    """One solution of the ODE. Each row of `values` holds the counts, then each transition's events so far."""

    def __init__(
        self, system: System, options: Options | None = None, tolerance: float = 1e-10, extra: int = 0
    ) -> None:
        hidden = staged(system)
        self.system = system = hidden.system
        # A subclass may integrate `extra` more variables alongside.
        self._rows = np.zeros((len(system.times), system.width + extra))
        self.values, self.extra = self._rows[:, : system.width], self._rows[:, system.width :]
        # When each stretch between interventions began, and the parameters and switches during it.
        self.stretches: list[tuple[float, dict[str, float]]] = []
        self._field = RightHandSide(system, system.flows)
        self._signed = system.model.signed
        self._least = -math.inf if self._signed else 0.0
        options, counts = options or Options(), (*system.index, *system.populations)
        tests = [test for entry in system.interventions for test in (entry.start, entry.end)]
        if not self._signed:
            tests = [_to_whole_people(test, system) for test in tests]
        # No knot marks a time that depends on the state, so the solver must take short steps and watch for it.
        if self._signed and (timed := mixes_counts_with_time([*tests, *system.flows], counts)):
            tests += timed
            options = replace(options, step=options.step or (None if options.solver == "Euler" else _WATCHFUL_STEP))
        self._tests = RightHandSide(system, [*tests, *edges(tests, counts)])
        self._effect = np.vstack([system.stoichiometry.T, np.eye(len(system.flows))])
        self._infected = system.positions(system.roles.infected)
        self._untouched = np.flatnonzero(~system.stoichiometry.any(axis=0))
        # A model in shares of the population, or in moles, starts from far less than one.
        unit = max(np.abs(system.initial[system.initial != 0]).min(initial=1.0), 1e-30)
        absolute = np.full(self._rows.shape[1], tolerance * 1e-3 * unit)
        self._solve(options, Tolerance(tolerance, absolute, self._least - 1e-9))
        # A later wave grows from whatever is left of the last, so its timing needs all the digits of that.
        if self._trough and not extra and system.can_resurge and not self._changes_sign():
            absolute[self._infected] = 1e-130
            self._solve(options, Tolerance(tolerance, absolute, self._least - 1e-9))
        self.values = hidden.public_values(self.values)

    def parameters_at(self, t: float) -> dict[str, float]:
        """Return the parameters and switches in force at a time."""
        return self.stretches[bisect_right(self.stretches, t, key=lambda stretch: stretch[0]) - 1][1]

    def _changes_sign(self) -> bool:
        """Tell whether the infected pass through 0, where no solver can keep all the digits."""
        return bool(self.values[:, self._infected].min() < -1e-9)

    def _solve(self, options: Options, tolerance: Tolerance) -> None:
        system, times = self.system, self.system.times
        self._parameters, self._armed = dict(system.parameters), [True] * len(system.interventions)
        self._firings = self._evaluations = 0
        self._trough, self._highest = False, np.zeros(len(self._infected))
        self._set(self._parameters)
        t, y = 0.0, np.concatenate([system.initial, np.zeros(self._rows.shape[1] - len(system.initial))])
        self.stretches = [(0.0, dict(self._parameters))]
        stops = [*(knot for knot in solver_stops(system) if knot < system.days), system.days]
        while True:
            self._settle(t, y)
            first = int(np.searchsorted(times, t))
            if t == system.days:
                self._rows[first:] = y
                break
            stop = stops[bisect_right(stops, t)]
            # The stretch is open on the right: what a rate does at `stop` belongs to the next one.
            self._last = math.nextafter(stop, 0)
            self._held = y[self._untouched]
            truth = self._truth(t, y)
            changed = (
                (lambda t, y, truth=truth: self._truth(min(t, self._last), self._pinned(y)) != truth)
                if self._tests.reads_counts
                else None
            )
            wanted = times[first : np.searchsorted(times, stop)]
            try:
                rows, t, y = integrate(self._slope, t, stop, y, wanted, changed, options, tolerance)
            except SolverError as error:
                raise self._diagnose(error) from None
            rows, y = self._pinned(rows), self._pinned(y)
            self._rows[first : first + len(rows)] = rows
            self._check_flows(wanted[: len(rows)], rows)
        np.maximum(self.values, self._least, out=self.values)

    def _pinned(self, y: Floats) -> Floats:
        """Copy states, undoing the solver's rounding in what no transition touches. It may be a flag, tested by ==."""
        y = y.copy()
        if len(self._untouched):
            y[..., self._untouched] = self._held
        return y

    def _slope(self, t: float, y: Floats) -> Floats:
        self._evaluations += 1
        y = self._pinned(y)
        self._latest = t, y
        if self._evaluations % 16 == 1:
            self._highest = np.maximum(self._highest, y[self._infected])
            self._trough |= bool(((y[self._infected] < 1e-6) & (self._highest > 1e-4)).any())
        slope = self._motion(min(t, self._last), y)
        if self._evaluations > limits.ODE_EVALUATIONS or not math.isfinite(sum(slope.tolist())):
            raise SolverError
        return slope

    def _motion(self, t: float, y: Floats) -> Floats:
        return np.asarray(self._effect @ self._field(t, y))

    def _set(self, parameters: Mapping[str, float]) -> None:
        self._field.set(parameters)
        self._tests.set(parameters)

    def _fire(self, t: float, y: Floats, entry: Intervention) -> None:
        values = self._named(t, y)
        for move in entry.moves:
            self._move(t, y, move.pairs, float(evaluate(move.amount, values)))

    def _truth(self, t: float, y: Floats) -> list[bool]:
        return [value != 0 for value in self._tests(t, y)]

    def _named(self, t: float | Floats, y: Floats) -> dict[str, float]:
        return self.system.values(np.maximum(y, self._least), t) | self._parameters

    def _settle(self, t: float, y: Floats) -> None:
        """Start and end interventions, one at a time in the order of the file, until none is left to."""
        interventions, i = self.system.interventions, 0
        truth = self._truth(t, y)
        while i < len(interventions):
            if i == 0:
                self._armed = [armed or not starts for armed, starts in zip(self._armed, truth[::2], strict=False)]
            entry, starts, ends = interventions[i], truth[2 * i], truth[2 * i + 1]
            fires = starts and self._armed[i] and not ends
            self._armed[i] = not starts
            i += 1
            if fires or (ends and self._parameters[entry.switch]):
                self._firings += 1
                if self._firings > _FIRINGS:
                    raise failures.endless(t)
                self._parameters[entry.switch] = float(self._firings * fires)
                self._set(self._parameters)
                self.stretches.append((t, dict(self._parameters)))
                if fires:
                    self._fire(t, y, entry)
                truth, i = self._truth(t, y), 0

    def _move(self, t: float, y: Floats, pairs: tuple[tuple[str | None, str | None], ...], amount: float) -> None:
        index = self.system.index
        # A signed amount has no floor, so a single source gives all that is asked.
        unlimited = self._signed and len(pairs) == 1
        counts = [max(y[index[source]], 0.0) if source and not unlimited else amount for source, _ in pairs]
        if math.isnan(amount) or min(amount, sum(counts)) > limits.COUNT:
            raise failures.bad_move(t)
        for (source, target), count in zip(pairs, counts, strict=True):
            moved = count * min(amount / sum(counts), 1.0) if amount > 0 and count > 0 else 0.0
            for name, sign in ((source, -1), (target, 1)):
                if name:
                    y[index[name]] += sign * moved

    def _check_flows(self, times: Floats, rows: Floats) -> None:
        values = self._named(times, rows)
        sizes = np.abs(rows[:, : len(self.system.initial)])
        if sizes.max(initial=0) > limits.COUNT:
            row = np.argmax(sizes.max(axis=1) > limits.COUNT)
            raise failures.explosion(self.system, self._named(times[row], rows[row]))
        for flow in self.system.flows if len(rows) and not self._signed else ():
            rates = np.broadcast_to(evaluate(flow, values), times.shape)
            # The solver may overshoot by its tolerance the point at which a flow reaches 0.
            if (negative := rates < -1e-6 * np.abs(rates).max() - 1e-9).any():
                row = np.argmax(negative)
                raise failures.bad_rate(self.system, self._named(times[row], rows[row]))

    def _diagnose(self, error: SolverError) -> SimulationError:
        t, y = self._latest
        values = self._named(t, y)
        if not np.abs(y[: len(self.system.initial)]).max() < 1e3 * max(self.system.initial.max(), 1e6):
            return failures.explosion(self.system, values)
        if not all(is_valid_rate(evaluate(flow, values), self._signed) for flow in self.system.flows):
            return failures.bad_rate(self.system, values)
        return SimulationError(
            str(error)
            or f"the ODE solver cannot get past day {t:.6g}. A flow that jumps as a count passes a value can "
            "trap it: write min(1000, 10 * S) in place of where(S > 0, 1000, 0). For very fast rates, use LSODA."
        )


class _Ode:
    def __init__(self, scenario: Scenario, options: Options) -> None:
        self.system, self.options = scenario._system, options

    def sample(self, chunk: Chunk) -> None:
        system = self.system
        chunk.values[:] = values = Solution(system, self.options).values
        # The ODE never reaches 0, so its outbreak is over once less than half a person is infected.
        present = np.flatnonzero(values[:, system.positions(system.roles.infected)].sum(axis=1) >= 0.5)
        chunk.cleared[:] = system.times[min(present[-1] + 1, len(values) - 1)] if len(present) else 0.0


ODE = Engine(
    name="ode",
    summary="real numbers: the mean field",
    prepare=_Ode,
    features=frozenset({"fractions", "reactions", "contacts", "signed"}),
    most_people=limits.COUNT,
    options=frozenset({"solver", "step"}),
    stochastic=False,
)
