"""How often does `compare` raise a false alarm, and how often does it catch a rate that is a little off?"""

import math
from collections import Counter
from collections.abc import Iterable

import numpy as np
import pandas as pd

import abm_epi
from abm_epi.comparison.theory_checks import FEWEST_RUNS
from analysis.generated_models import draw
from analysis.publish import percent, publish

RUNS, MODELS = 1000, 200
EVENTS = 50_000
VERDICTS = ("agrees", "explained", "inconclusive", "unexplained")
RIGHT = "right"
RAREST = "3% off, in the rarest transition with 50,000 events"
FEWEST = "the same, on only as many runs as make 50,000"


def trials(seed: int, engine: str) -> dict[str, str]:
    """Return the verdicts on one generated model: against itself, and against one rate 3% too high or too low."""
    model = draw(seed)
    scenario = model.scenario()
    runs = abm_epi.simulate(scenario, engine, runs=RUNS, seed=seed)
    verdicts = {RIGHT: abm_epi.compare(runs).verdict}
    events = {name: runs[f"total({name})"][:, -1].cumsum() for name in model.names}
    if enough := [name for name in events if events[name][-1] >= EVENTS]:
        name = min(enough, key=lambda name: events[name][-1])
        reference = model.scenario({name: 1 / (1.03 if seed % 2 else 0.97)})
        verdicts[RAREST] = abm_epi.compare(runs, reference).verdict
        count = max(int(np.searchsorted(events[name], EVENTS)) + 1, FEWEST_RUNS)
        fewer = abm_epi.simulate(scenario, engine, runs=count, seed=seed)
        verdicts[FEWEST] = abm_epi.compare(fewer, reference).verdict
    return verdicts


def generated(seeds: Iterable[int], engine: str) -> dict[str, Counter[str]]:
    """Count the verdicts of each kind of trial."""
    counts: dict[str, Counter[str]] = {RIGHT: Counter(), RAREST: Counter(), FEWEST: Counter()}
    for seed in seeds:
        for trial, verdict in trials(seed, engine).items():
            counts[trial][verdict] += 1
            if (verdict in VERDICTS[:2]) != (trial == RIGHT):
                print(f"  model {seed} on {engine}, {trial}: {verdict}", flush=True)
    return counts


def sir(size: int, factor: float, seeds: int) -> Counter[str]:
    """Count the verdicts on SIR from one case, with beta multiplied, for seeds 1 to `seeds`."""
    rates, initial = {"beta": 0.3, "gamma": 0.1}, {"S": size - 1, "I": 1}
    reference = abm_epi.Scenario("sir", parameters=rates, initial=initial, days=250)
    scenario = reference.replace(parameters={"beta": 0.3 * factor})
    engine = "gillespie" if size <= 10**4 else "tau"
    ensembles = (abm_epi.simulate(scenario, engine, runs=RUNS, seed=seed) for seed in range(1, seeds + 1))
    return Counter(abm_epi.compare(runs, reference).verdict for runs in ensembles)


if __name__ == "__main__":
    rows, totals = [], {RIGHT: Counter(), RAREST: Counter()}
    for engine, models in (("gillespie", MODELS), ("tau", 50), ("agents", 15)):
        for trial, counts in generated(range(1, models + 1), engine).items():
            rows.append([f"generated, on `{engine}`", trial, *(counts[v] for v in VERDICTS)])
            totals.get(trial, Counter()).update(counts)
    for size, factor in ((100, 1), (10**4, 1), (10**7, 1), (10**4, 1.01), (10**4, 0.99)):
        counts = sir(size, factor, 100)
        trial = RIGHT if math.isclose(factor, 1) else f"beta {factor - 1:+.0%}"
        rows.append([f"SIR, {size:,} people", trial, *(counts[v] for v in VERDICTS)])
    publish("validation.md", calibration=pd.DataFrame(rows, columns=["models", "the runs are", *VERDICTS]))
    right, wrong = totals[RIGHT], totals[RAREST]
    publish(
        "../README.md",
        right_trials=right.total(),
        right_passed=percent((right["agrees"] + right["explained"]) / right.total()),
        wrong_caught=percent(wrong["unexplained"] / wrong.total()),
    )
