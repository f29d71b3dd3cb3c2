"""Which of a script's calls is the problem."""

from __future__ import annotations

from singlq.errors import InputError
from singlq.io.names import listing
from singlq.io.script.calls import FORMS, Call
from singlq.io.script.interpreter import Script


def chosen_call(script: Script, line: int | None) -> Call | None:
    """The call on `line`, or else the last that designs a continuous-time regulator.

    A call within a function counts as earlier than any in the script itself.
    """
    calls = script.calls_in_functions + script.calls
    if line is not None:
        calls = [x for x in calls if x.line == line] or [x for x in calls if line in x.lines]
        if not calls:
            found = _lines([x for x in _in_order(script) if x.name in FORMS])
            where = f"there is one on {found}" if found else "the script reaches none"
            raise InputError(f"line {line} has no call of {', '.join(FORMS)}; {where}")
    regulators = [call for call in calls if call.kind == "regulator"]
    return next(reversed(regulators or calls), None)


def why_not(call: Call, script: Script, line: int | None) -> str:
    """Why the call is not read, and what to do; or nothing, if it is read."""
    if call.kind == "discrete":
        reason = (
            f"{call} is for discrete time, and singlq handles continuous time only. If the file "
            "has the continuous plant too, add a call of lqr on that"
        )
    elif call.kind == "estimator" and (line is None or call.name not in FORMS):
        reason = f"{call} designs an estimator, which singlq.lqe does in Python"
    elif call.fault:
        reason = f"{call} cannot be read: {call.fault}{_advice(call)}"
    else:
        return ""
    if readable := [other for other in _in_order(script) if other.matrices]:
        reason += f". A call can be read from {_lines(readable)}, with {_option(readable[-1])}"
    return reason


def doubt_about_others(call: Call, script: Script, line: int | None) -> list[str]:
    others = [x for x in _in_order(script) if x.name in FORMS and not x.is_same_as(call)]
    others = [x for x in others if line is None or x.line == call.line]
    if not others:
        return []
    elsewhere = [x for x in others if x.line != call.line]
    advice = "Give each call a line of its own"
    if elsewhere:
        advice = f"Choose one, as with {_option(call)}"
    return [f"{call} is read, but another problem may be solved on {_lines(others)}. {advice}"]


def _advice(call: Call) -> str:
    if call.has_values:
        return ""
    advice = ". Write its arguments out as numbers before it, as mat2str(A, 17) prints them"
    if call.name in ("lqi", "lqry"):  # in a .mat file, their Q would be taken to weight x
        return advice
    return f"{advice}; or save them in a .mat file as A, B, Q and R, with any cross weight as N"


def _in_order(script: Script) -> list[Call]:
    return sorted(script.calls + script.calls_in_functions, key=lambda call: call.line)


def _lines(calls: list[Call]) -> str:
    lines = list(dict.fromkeys(call.line for call in calls))
    return f"line{'s' * (len(lines) > 1)} {listing(lines)}" if lines else ""


def _option(call: Call) -> str:
    return f"--line {call.line} (in Python or a study, line: {call.line})"
