"""The findings of a comparison, in sentences that a student can follow."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from abm_epi.comparison.checks import Kind, Part
from abm_epi.comparison.control import Feature, split
from abm_epi.comparison.theory_checks import FEWEST_RUNS
from abm_epi.comparison.verdict import FEWEST_EVENTS, Cause, Findings
from abm_epi.ensemble.statistics import share_interval
from abm_epi.errors import listed
from abm_epi.views.checks import check_name, failure
from abm_epi.wording import amount, percent

UNVERIFIED = "measured, not verified"
# What the runs have, and what the ODE has in its place.
_FEATURES = {
    Feature.CONTACTS: ("contacts", "uniform mixing"),
    Feature.STAYS: ("stays", "exponential stays of the same mean"),
    Feature.TRAITS: ("differences between people", "average people"),
    Feature.BEHAVIOUR: ("behaviour", "no behaviour"),
}


@dataclass(frozen=True)
class Words:
    """The text of one comparison."""

    headline: str
    explanation: str
    check_names: list[str]
    notes: list[str]


def words_for(found: Findings) -> Words:
    """Write the findings out."""
    if found.verdict == "unexplained":
        sentences = _failures(found)
    elif found.verdict == "inconclusive":
        sentences = [_CAUSES[cause](found) for cause in found.causes]
    else:
        causes = [_CAUSES[cause](found) for cause in found.causes]
        sentences = [_gap(found), _assumptions(found), _obeys(found), *causes, _sizes(found)]
    prefix = "" if found.verified else "without the behaviour: "
    return Words(
        found.verdict if found.verified else f"{found.verdict} ({UNVERIFIED})",
        " ".join(filter(None, sentences)),
        [prefix + check_name(check) for check in found.checks],
        _notes(found),
    )


def feature_names(found: Findings) -> str:
    """Name what the runs have that their ODE lacks."""
    return listed(_FEATURES[feature][0] for feature in found.features)


def _failures(found: Findings) -> list[str]:
    failed, whose = found.failed, "These runs" if found.verified else "Runs of this scenario without the behaviour"
    if all(check.passed for check in found.balance.checks):
        return [f"{whose} have the reference's flows, but not its chances.", *map(failure, failed[:3])]
    # Theory is of the reference, and a trait's upper half is part of the whole, so neither adds to a failed flow.
    whole = {check.subject for check in failed if check.part is Part.ALL}
    shown = [c for c in failed if c in found.balance.checks and (c.part is Part.ALL or c.subject not in whole)]
    more = f"{len(shown) - 3} more checks fail." if len(shown) > 4 else ""
    other = "The reference has other contacts than the runs." if found.balance.other_contacts else ""
    return [
        f"{whose} do not obey the reference.",
        *map(failure, shown[: 3 if more else 4]),
        more,
        other or "Check that the runs and the reference have the same model and parameters.",
    ]


def _gap(found: Findings) -> str:
    seen = found.outbreaks
    gap, height = seen.gap("all"), "the ODE's peak" if seen.curves["ode"].any() else "its own peak"
    if found.verdict == "explained":
        return f"The mean of {seen.quantity} is up to {percent(gap)} of {height} away from the ODE."
    noise = ", which is within Monte Carlo error" if 0.05 < gap <= seen.noise else ""
    # Rounded up, so that "never further" is true.
    most = max(math.ceil(gap * (1000 if gap < 0.095 else 100)) / (1000 if gap < 0.095 else 100), 0.001)
    return (
        f"The ODE describes these runs: the mean of {seen.quantity} is never further from it than "
        f"{percent(most)} of the peak{noise}."
    )


def _assumptions(found: Findings) -> str:
    if not found.features:
        return ""
    return f"The ODE here assumes {listed(_FEATURES[feature][1] for feature in found.features)}."


def _obeys(found: Findings) -> str:
    if not found.balance.events:
        return "Nothing happens in them."
    events = f"{found.balance.events:,.0f} events"
    if not found.verified:
        return f"The effect of the behaviour is {UNVERIFIED}; runs without it obey the model, over {events}."
    if found.balance.replayed and found.balance.replayed.of_reference:
        return f"The runs are like the reference's own, in which every transition fires as it should, over {events}."
    by_person = f", given the {feature_names(found)}" if found.features else ""
    return f"Every transition fires as often as the model says{by_person}, over {events}."


def _structure(found: Findings) -> str:
    assert found.control is not None
    what, parts = feature_names(found), split(found.outbreaks, found.control)
    text = (
        f"A control ensemble with the ODE's assumptions is up to {percent(parts['gap_from_chance'])} away by chance "
        f"alone; adding {what} moves the mean by up to {percent(parts['gap_from_structure'])}."
    )
    if parts["infections_ode"]:
        text += (
            f" Mean infections go from {amount(parts['infections_ode'])} in the ODE to "
            f"{amount(parts['infections_control'])} with chance, and to {amount(parts['infections'])} with {what}."
        )
    return text


def _minor_outbreaks(found: Findings) -> str:
    seen, check = found.outbreaks, found.theory.of_kind(Kind.DIE_OUT)
    minor = seen.runs - seen.majors
    low, high = share_interval(minor, seen.runs)
    remarks = [f"95% interval {percent(low)} to {percent(high)}"]
    if check and found.verified:
        remarks.append(f"theory expects {percent(check.expected)}")
    if found.control:
        remarks.append(f"{percent(1 - found.control.majors / found.control.runs)} in the control")
    fate = "die out early" if seen.died == minor else f"make under {amount(seen.threshold)} infections"
    text = f"{percent(minor / seen.runs)} of the runs {fate} ({'; '.join(remarks)})"
    return f"{text}, and without them the gap is {percent(seen.gap('major'))}." if seen.majors else f"{text}."


def _timing(found: Findings) -> str:
    seen, check = found.outbreaks, found.theory.of_kind(Kind.TIME_SHIFT)
    early, late = np.nanquantile(seen.delays, [0.05, 0.95]).tolist()
    remarks = [f"9 in 10 between {_lag(early)} and {_lag(late)}, against the ODE"]
    if check and found.verified:
        remarks.append(f"on average {_lag(check.observed)}, where theory expects {_lag(check.expected)}")
    subject = "others" if seen.majors < seen.runs else "runs"
    return (
        f"The {subject} take off on different days ({'; '.join(remarks)}); "
        f"lined up in time, the gap is {percent(seen.gap('aligned'))}."
    )


def _lag(days: float) -> str:
    size = f"{abs(days):.1f}" if abs(days) < 9.95 else f"{abs(days):,.0f}"
    return f"{size} days {'late' if days > 0 else 'early'}"


def _fade_out(found: Findings) -> str:
    seen, fade = found.outbreaks, found.outbreaks.fade_out
    assert fade is not None
    among = "major outbreaks" if seen.majors < seen.runs else "runs"
    return (
        f"{percent(fade.runs / seen.majors)} of the {among} fade out, at least half of those by day "
        f"{amount(fade.day)}; the ODE never runs out of cases, and makes {amount(fade.to_come)} more after that day."
    )


def _groups_missed(found: Findings) -> str:
    missed = sorted((share, group) for group, share in found.outbreaks.takes_off.items() if share < 0.95)
    shares = listed((f"{group} ({percent(share)})" for share, group in missed), most=8)
    return (
        "The ODE reaches a group on a fraction of a case, but people come whole. "
        f"Only some of the major outbreaks take off in {shares}."
    )


def _flows(found: Findings) -> str:
    gaps = found.balance.gaps
    first, *others = gaps.that_matter
    row = first.largest
    ratio = first.events[row] / max(first.at_the_mean[row], 1e-300)
    size = (
        f"{percent(abs(ratio - 1))} {'less' if ratio < 1 else 'more'} often than"
        if ratio < 2
        else "far more often than"
    )
    text = (
        f"The mean parts from the ODE through {first.label}, which up to day {amount(gaps.days[row])} fires {size} "
        "it would at the mean counts"
    )
    return text + (f", and less so through {listed((gap.label for gap in others), most=4)}." if others else ".")


def _sizes(found: Findings) -> str:
    seen = found.outbreaks
    if not (seen.majors and seen.ode_totals[-1]):
        return ""
    size = amount(float(seen.outcomes["infections"][seen.major].mean()))
    check = found.theory.of_kind(Kind.FINAL_SIZE)
    theory = f"theory: {amount(check.expected)}; " if check and found.verified else ""
    peak = amount(float(seen.main[seen.major].max(axis=1).mean()))
    subject = "the major outbreaks" if seen.majors < seen.runs else "the runs"
    return (
        f"On average {subject} make {size} infections ({theory}ODE: {amount(seen.ode_totals[-1])}) "
        f"and peak at {peak} (ODE: {amount(seen.curves['ode'].max())})."
    )


def _few_runs(found: Findings) -> str:
    runs = found.outbreaks.runs
    counted = "There is only 1 run" if runs == 1 else f"There are only {runs} runs"
    return f"No check fails. {counted}, too few to tell. About {5 * FEWEST_RUNS} runs would settle it."


def _few_events(found: Findings) -> str:
    events = found.balance.events
    enough = float(f"{2 * FEWEST_EVENTS * found.outbreaks.runs / max(events, 1):.1g}")
    return (
        f"No check fails. The runs have only about {events:,.0f} events in all, too few to tell. "
        f"About {amount(enough)} runs would settle it."
    )


def _noisy_mean(found: Findings) -> str:
    return (
        "No check fails, but the runs vary so much that their mean is not pinned down. Ten times the runs would help."
    )


_CAUSES: dict[Cause, Callable[[Findings], str]] = {
    Cause.STRUCTURE: _structure,
    Cause.MINOR_OUTBREAKS: _minor_outbreaks,
    Cause.TIMING: _timing,
    Cause.FADE_OUT: _fade_out,
    Cause.GROUPS_MISSED: _groups_missed,
    Cause.FLOWS: _flows,
    Cause.FEW_RUNS: _few_runs,
    Cause.FEW_EVENTS: _few_events,
    Cause.NOISY_MEAN: _noisy_mean,
}


def _notes(found: Findings) -> list[str]:
    replayed, seen, notes = found.balance.replayed, found.outbreaks, []
    if replayed and replayed.of_reference:
        notes.append(
            "The reference depends on people or stages that these runs do not have, so its own runs were checked, "
            "and these were compared with them."
        )
    elif replayed and not replayed.identical:
        notes.append(
            f"The saved outputs were not enough for every flow, so {replayed.runs:,} runs were made again in more "
            "detail. They are not the same runs, as happens with leaps or another release, so the two were compared."
        )
    elif replayed and found.verified and replayed.runs < seen.runs:
        notes.append(f"Flows that the saved outputs do not show were checked on the first {replayed.runs:,} runs.")
    if Cause.MINOR_OUTBREAKS in found.causes and not found.theory.of_kind(Kind.DIE_OUT):
        notes.append("The assumptions of the branching process do not hold here, so it gives no share that dies out.")
    return notes
