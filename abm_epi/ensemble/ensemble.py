"""The Ensemble: every run of one scenario on one engine."""

from __future__ import annotations

import os
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from abm_epi import display
from abm_epi.arrays import Floats, Numbers
from abm_epi.engines.base import History, Options
from abm_epi.engines.registry import ENGINES
from abm_epi.ensemble.execution import all_runs
from abm_epi.ensemble.journal import Journal
from abm_epi.ensemble.outcomes import outcome_columns
from abm_epi.ensemble.plan import Plan
from abm_epi.ensemble.running_statistics import RunningStatistics
from abm_epi.ensemble.statistics import spread
from abm_epi.ensemble.uncertainty import drawn
from abm_epi.ensemble.workers import Workers, no_progress
from abm_epi.errors import AbmEpiError, InputError, UnsupportedError, listed, quoted, unknown
from abm_epi.scenario.contents import system_of
from abm_epi.scenario.quantities import reader
from abm_epi.scenario.scenario import Scenario
from abm_epi.scenario.schema import checked_run
from abm_epi.theory.early_phase import major_threshold
from abm_epi.theory.periods import periods_above

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from abm_epi.ensemble.tree import TransmissionTree

QUANTILES = {"q05": 0.05, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q95": 0.95}


class Ensemble(display.Tabulated):
    """The result of `simulate`. `runs["I"]` is an array of runs by times."""

    def __init__(
        self,
        plan: Plan,
        values: Numbers,
        cleared: Floats,
        running: RunningStatistics | None = None,
        fired: Numbers | None = None,
    ) -> None:
        # With running statistics, the values are those of the first few runs alone.
        self._running = running
        self._plan = plan
        self._system = system_of(plan.scenario)
        self._values = values
        self._cleared = cleared
        # For each intervention, the runs in which it fired. Results saved by an early release do not say.
        self._fired = fired

    @property
    def scenario(self) -> Scenario:
        """What was run."""
        return self._plan.scenario

    @property
    def engine(self) -> str:
        """The name of the engine."""
        return self._plan.engine.name

    @property
    def seed(self) -> int:
        """The seed that repeats these runs."""
        return self._plan.seed

    @property
    def times(self) -> Floats:
        """The output times, in days."""
        return self._system.times

    @cached_property
    def major_threshold(self) -> float:
        """The infections from which an outbreak counts as major; infinite if none can take off."""
        return major_threshold(self.scenario)

    def __len__(self) -> int:
        return self._plan.runs

    def __getitem__(self, quantity: str) -> Numbers:
        if self._running:
            raise InputError(
                "these runs kept only a summary. Use summary() and outcomes(), or run them without summary_only."
            )
        return reader(self._system, quantity)(self._values)

    def __repr__(self) -> str:
        return f"<Ensemble of {len(self):,} run(s) on {self._plan.label}: {self.scenario.title!r}>"

    def summary(self, *quantities: str) -> pd.DataFrame:
        """Return the mean, sd and quantiles at each time, of the compartments or of the quantities given."""
        import pandas as pd

        start = self.scenario.start
        offsets = np.round(self.times * 86400).astype("timedelta64[s]")
        dates = np.datetime64(start or "NaT", "s") + offsets
        tables = [
            pd.DataFrame({"time": self.times, "date": dates, "compartment": name, **self._statistics(name)})
            for name in quantities or self.scenario.initial
        ]
        return pd.concat(tables, ignore_index=True)

    def outcomes(self, major: float | None = None) -> pd.DataFrame:
        """Return a row for each run. `major` sets the infections from which an outbreak counts as major."""
        import pandas as pd

        return pd.DataFrame({"run": np.arange(len(self)), **self._outcomes(checked_run(major=major).major)})

    def critical_period(self, quantity: str, threshold: float) -> pd.DataFrame:
        """Return for each run whether it `passed` a threshold, its `first` and `last` time above, and the `days`."""
        import pandas as pd

        return pd.DataFrame({"run": np.arange(len(self)), **periods_above(self.times, self[quantity], threshold)})

    def line_list(self, run: int = 0) -> pd.DataFrame:
        """Return a row for each move in one run: time, person, transition, from, to, infector and route.

        The run is made again from its seed, so that an ensemble need not hold every move of every run.
        """
        import pandas as pd

        return pd.DataFrame(self._history(run).moves)

    def transmission_tree(self, run: int = 0) -> TransmissionTree:
        """Return who infected whom in one run."""
        from abm_epi.ensemble.tree import TransmissionTree

        return TransmissionTree(self.scenario, self._history(run))

    def _history(self, run: int) -> History:
        plan = self._plan
        if plan.engine.replay is None:
            able = listed((name for name, engine in ENGINES.items() if engine.replay), "or")
            raise UnsupportedError(f"the {self.engine} engine has counts, not people. For a line list use {able}.")
        if run not in range(len(self)):
            raise InputError(f"there is no run {quoted(run)}. The runs are numbered from 0 to {len(self) - 1}.")
        history = plan.engine.replay(
            drawn(self.scenario, run) if plan.uncertainty else self.scenario, plan.options, plan.seed, int(run)
        )
        if run < len(self._values) and not np.array_equal(history.chunk.values[0], self._values[run]):
            raise AbmEpiError(
                f"run {run} does not repeat from its seed: it was saved by another release or with a behaviour, "
                "or a behaviour draws from a generator other than the model's own. Simulate it again."
            )
        return history

    def plot(self, ax: Axes | None = None, quantity: str | None = None) -> Axes:
        """Draw some runs, their bands and their mean over the ODE: by default, for the infectious."""
        return display.plot(self, ax, quantity=quantity)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the runs, their tables, figures and report to a folder that `load_results` reads."""
        from abm_epi.ensemble.files import save_ensembles

        save_ensembles(folder, [self], display.files(self))

    @cached_property
    def _ode(self) -> Ensemble:
        return mean_field(self.scenario)

    @property
    def _never_fired(self) -> list[str]:
        """The names of the interventions that are known to have fired in no run."""
        if self._fired is None:
            return []
        return [entry.name for entry, runs in zip(self._system.interventions, self._fired, strict=True) if not runs]

    def _first(self, quantity: str, runs: int) -> Numbers:
        return reader(self._system, quantity)(self._values[:runs])

    def _final(self, quantity: str, chosen: Any = slice(None)) -> dict[str, float]:
        """Summarise a quantity on the last day."""
        if self._running:
            found = self._statistics(quantity)
            return {key: float(found[key][-1]) for key in ("mean", "sd", "q05", "q50", "q95")}
        return spread(reader(self._system, quantity)(self._values[:, -1:])[chosen, 0])

    def _statistics(self, quantity: str) -> dict[str, Any]:
        levels = list(QUANTILES.values())
        if self._running:
            if quantity not in self._running.quantities:
                raise InputError(unknown("quantity among those summarised,", quantity, self._running.quantities))
            mean, sd, quantiles = self._running.statistics(quantity, levels)
        else:
            values = np.ascontiguousarray(self[quantity].T)
            mean, sd = values.mean(axis=1), values.std(axis=1, ddof=1 if len(self) > 1 else 0)
            quantiles = np.quantile(values, levels, axis=1)
        return {"mean": mean, "sd": sd, **dict(zip(QUANTILES, quantiles, strict=True))}

    def _outcomes(self, major: float | None = None) -> dict[str, Numbers]:
        threshold = self.major_threshold if major is None else major
        if not self._running:
            return outcome_columns(self._system, self._values, self._cleared, threshold)
        kept = list(self._running.outcomes.items())
        return dict([*kept[:5], ("major", kept[0][1] >= threshold), *kept[5:]])


def mean_field(scenario: Scenario) -> Ensemble:
    """Return the scenario's ODE, solved tightly whatever its [run] table says."""
    plan = Plan(scenario, ENGINES["ode"], Options(solver="LSODA"), 1, 0)
    chunk, fired = all_runs(plan, Workers(), Journal(), no_progress)
    return Ensemble(plan, chunk.values, chunk.cleared, fired=fired)
