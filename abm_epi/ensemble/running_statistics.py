"""Running statistics, for ensembles too large to keep.

Blocks have a size set by the scenario alone, and are merged in order (Chan, Golub and LeVeque 1983), so the
result is the same to the bit however the work was shared. The mean and sd are exact. Quantiles come from a
histogram over the range of the first block: exact if that spans under BINS whole numbers, and otherwise to
1 / BINS of it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from abm_epi.arrays import Floats, Numbers
from abm_epi.engines.base import Chunk
from abm_epi.ensemble.blocks import Arrays, runs_that_fired
from abm_epi.ensemble.outcomes import outcome_columns
from abm_epi.scenario.contents import system_of
from abm_epi.scenario.quantities import reader
from abm_epi.scenario.scenario import Scenario
from abm_epi.scenario.system import System

BINS = 500
SAMPLE_RUNS = 40


def block_size(system: System) -> int:
    """Return the runs in each block: about 30 MB of them, but enough to show the range of the rest."""
    return min(max(4_000_000 // (len(system.times) * system.width), 256), 8192)


def tracked(scenario: Scenario) -> list[str]:
    """List the quantities that get statistics."""
    system = system_of(scenario)
    incidence = ["new(infection)"] if system.roles.infections else []
    return list(dict.fromkeys([*scenario.initial, *filter(None, [system.peak]), *system.capacity, *incidence]))


@dataclass(frozen=True)
class Reducer:
    """Reduces a block to its moments, its histograms and its outcomes. With no `edges`, it chooses them."""

    system: System
    quantities: Sequence[str]
    # For each quantity and time: the lowest value of the first block, and the width of a bin.
    edges: Floats | None = None

    def __call__(self, chunk: Chunk) -> Arrays:
        """Reduce a block."""
        parts = [self._of(reader(self.system, name)(chunk.values), k) for k, name in enumerate(self.quantities)]
        edges, mean, squares, histogram = (np.array(part) for part in zip(*parts, strict=True))
        outcomes = outcome_columns(self.system, chunk.values, chunk.cleared, np.inf)
        found = {f"outcome {name}": column for name, column in outcomes.items() if name != "major"}
        found |= {"mean": mean, "squares": squares, "histogram": histogram, "fired": runs_that_fired(chunk)}
        first = {
            "edges": edges,
            "values": chunk.values[:SAMPLE_RUNS].copy(),
            "cleared": chunk.cleared[:SAMPLE_RUNS].copy(),
        }
        return found | (first if self.edges is None else {})

    def _of(self, column: Numbers, k: int) -> tuple[Floats, Floats, Floats, Numbers]:
        values = column.astype(float)
        if self.edges is None:
            width = np.ptp(values, axis=0) / BINS
            edges = np.array(
                [values.min(axis=0), np.maximum(np.ceil(width), 1) if column.dtype.kind == "i" else width + 1e-300]
            )
        else:
            edges = self.edges[k]
        mean = values.mean(axis=0)
        # Bin 0 is the lowest value and all below it, so that the runs that die out stay at exactly 0.
        bins = np.clip(np.ceil((values - edges[0]) / edges[1]), 0, BINS).astype(np.intp)
        bins += (BINS + 1) * np.arange(values.shape[1])
        values -= mean
        histogram = np.bincount(bins.ravel(), minlength=(BINS + 1) * len(mean)).reshape(len(mean), -1)
        return edges, mean, np.einsum("ij,ij->j", values, values), histogram.astype(np.int32)


class RunningStatistics:
    """The statistics of all the blocks so far, as arrays that can be saved."""

    def __init__(self, arrays: Arrays, quantities: Sequence[str], runs: int) -> None:
        self.arrays, self.quantities, self.runs = arrays, list(quantities), runs

    @classmethod
    def begun(cls, first: Arrays, quantities: Sequence[str], total: int) -> "RunningStatistics":
        """Start from the first block, with room for the outcomes of all the runs."""
        arrays = {name: np.resize(a, total) if name.startswith("outcome ") else a.copy() for name, a in first.items()}
        return cls(arrays, quantities, len(first["outcome peak"]))

    def add(self, block: Arrays) -> None:
        """Merge in the next block."""
        arrays, count = self.arrays, len(block["outcome peak"])
        step, total = block["mean"] - arrays["mean"], self.runs + count
        arrays["squares"] += block["squares"] + step**2 * (self.runs * count / total)
        arrays["mean"] += step * (count / total)
        arrays["histogram"] += block["histogram"]
        arrays["fired"] += block["fired"]
        for name in self.outcomes:
            arrays[f"outcome {name}"][self.runs : total] = block[f"outcome {name}"]
        self.runs = total

    @property
    def outcomes(self) -> Arrays:
        """The outcomes of each run, all but `major`."""
        return {name.removeprefix("outcome "): a for name, a in self.arrays.items() if name.startswith("outcome ")}

    def statistics(self, quantity: str, levels: Sequence[float]) -> tuple[Floats, Floats, Floats]:
        """Return the mean, the sd and the quantiles at each time."""
        k = self.quantities.index(quantity)
        (lowest, width), below = self.arrays["edges"][k], self.arrays["histogram"][k].cumsum(axis=1)

        def ranked(rank: float) -> Floats:
            """Return the middle of the bin that holds a run, which for whole numbers one to a bin is its value."""
            bins = (below <= rank).sum(axis=1)
            return np.asarray(lowest + np.maximum(bins - 0.5, 0) * width + 0.5 * (bins > 0) * (width % 1 == 0))

        places = np.array(levels) * (self.runs - 1)
        quantiles = [ranked(place // 1) * (1 - place % 1) + ranked(np.ceil(place)) * (place % 1) for place in places]
        return self.arrays["mean"][k], np.sqrt(self.arrays["squares"][k] / max(self.runs - 1, 1)), np.array(quantiles)
