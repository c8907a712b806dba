"""The name of each kind of check, and what to say when one fails."""

from abm_epi.comparison.checks import Check, Kind, Part
from abm_epi.wording import amount, percent

_SUBJECTS = {
    Part.ALL: "{}",
    Part.STAGES: "the step between the stages of {}",
    Part.MORE_SUSCEPTIBLE: "{} of the more susceptible",
    Part.MORE_INFECTIOUS: "{} by the more infectious",
    Part.CLOSE_CONTACTS: "{} between close contacts",
}
_NAMES = {
    Kind.START: "{} on day 0",
    Kind.FIRST_CASES: "choice of the first cases",
    Kind.FLOW: "events of {}",
    Kind.STAY: "events of {}",
    Kind.MOVE: "net moves into {}",
    Kind.TIMING: "share of triggers that {} misses",
    Kind.REPLAY_EVENTS: "distance from the replay, in events of {}",
    Kind.REPLAY_COUNT: "distance from the replay, in {}",
    Kind.DIE_OUT: "share that dies out",
    Kind.FINAL_SIZE: "size of a major outbreak",
    Kind.TIME_SHIFT: "delay behind the ODE",
    Kind.SPREAD_OF_SIZE: "sd of infections",
    Kind.SPREAD_OF_CURVE: "sd of {}",
}


def _subject(check: Check) -> str:
    return _SUBJECTS[check.part].format(check.subject) + (f" in {check.group}" if check.group else "")


def _day(day: float) -> str:
    return amount(round(day, 6))


def _span(check: Check) -> str:
    """Write the days or the lengths of stay that a check covers, after a comma; or nothing if it covers all."""
    first, last = (None if day is None else _day(day) for day in (check.first, check.last))
    if first is None and last is None:
        return ""
    if check.kind is Kind.STAY:
        length = f"{first} to {last}" if first and last else f"over {first}" if first else f"under {last}"
        return f", after stays of {length} days"
    if check.kind in (Kind.FLOW, Kind.MOVE):
        return (
            f", from day {first} to day {last}"
            if first and last
            else f", from day {first}"
            if first
            else f", up to day {last}"
        )
    return f", on day {last}"


def check_name(check: Check) -> str:
    """Name a check, for a table."""
    return _NAMES[check.kind].format(_subject(check)) + _span(check)


def _flow_failure(check: Check) -> str:
    if check.expected < 1e-3 * check.observed:
        return f"{_subject(check)} fires {amount(check.observed)} times a run, where the reference says next to never"
    if not check.observed:
        return f"{_subject(check)} never fires, where the reference says {amount(check.expected)} times a run"
    ratio = check.observed / check.expected
    digits = 4 if abs(ratio - 1) < 0.002 else 3 if abs(ratio - 1) < 0.02 or ratio < 0.1 else 2
    return f"{_subject(check)} fires {ratio:,.{digits}f} times as often as the reference says"


def failure(check: Check) -> str:
    """Say where a check fails, and by how much."""
    seen, expected = f"{check.observed:,.6g}", f"{check.expected:,.6g}"
    match check.kind:
        case Kind.FLOW | Kind.STAY:
            return f"{_flow_failure(check)}{_span(check)}."
        case Kind.START:
            return f"{check.subject} starts at {seen}, where the reference says {expected}."
        case Kind.FIRST_CASES:
            return "The first cases are chosen in another way than the reference says."
        case Kind.MOVE:
            moved = f"{check.observed:+,.4g} a run, where the reference says {check.expected:+,.4g}"
            return f"Interventions change {check.subject} by {moved}{_span(check)}."
        case Kind.TIMING:
            return f"{check.subject} does not start or end when it should, {percent(check.observed)} of the time."
        case Kind.REPLAY_EVENTS | Kind.REPLAY_COUNT:
            assert check.means is not None
            what = check.subject if check.kind is Kind.REPLAY_COUNT else f"the count of {_subject(check)}"
            return (
                f"On day {_day(check.last or 0)}, {what} is not distributed as in runs that were checked in detail "
                f"(its mean is {amount(check.means[0])}, against {amount(check.means[1])})."
            )
    show = percent if check.kind is Kind.DIE_OUT else amount
    return (
        f"The {check_name(check)} is {show(check.observed)}, where theory expects {show(check.expected)}, "
        f"give or take {show(check.error + check.allowance)}."
    )
