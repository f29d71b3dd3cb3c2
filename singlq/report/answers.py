"""What the page opens with: each plant of the user's, and what its measures say."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby

from singlq.report import controller, plant
from singlq.report.cases import sentences
from singlq.report.cases.listings import listings
from singlq.report.cases.measured import MeasuredCases
from singlq.report.measure_sentences import describe_measure, measure_cautions
from singlq.report.merging import Table
from singlq.report.sources import Subject
from singlq.report.wording import listed
from singlq.study.measures import BUILTIN_MEASURES

MOST_PLANTS = 20


@dataclass
class Answer:
    subject: Subject
    cautions: list[str]
    sentences: list[str]
    assumptions: list[str] = field(default_factory=list)
    small_print: list[str] = field(default_factory=list)
    table: Table | None = None
    command: str = ""  # that makes the worst case again
    listings: list[tuple[str, Table]] = field(default_factory=list)  # with their titles


@dataclass
class Opening:
    """One family. Sweeps that describe it in the same words share this."""

    heading: str
    sentences: list[str]
    answers: list[Answer] = field(default_factory=list)


def openings(subjects: Sequence[Subject], study_file: str | None) -> list[Opening]:
    found: dict[tuple[str, ...], Opening] = {}
    for subject in subjects:
        if subject.measures or subject.facts.get("kind") in ("plant", "python"):
            said = [*plant.introduce(subject), plant.perturbation(subject)]
            key = subject.family, *said
            if key not in found and len(found) == MOST_PLANTS:
                break
            opening = found.setdefault(key, Opening(plant.heading(subject), said))
            if subject.measures and not any(_repeats(subject, a.subject) for a in opening.answers):
                opening.answers.append(_answer(subject, study_file))
    return list(found.values())


def _repeats(subject: Subject, earlier: Subject) -> bool:
    """Most measures are the same for every method."""
    ours, theirs = (each.tables["measures"].drop(columns="method") for each in (subject, earlier))
    return bool(ours.reset_index(drop=True).equals(theirs.reset_index(drop=True)))


def _answer(subject: Subject, study_file: str | None) -> Answer:
    answer = Answer(subject, list(measure_cautions(subject)), [])
    if doubt := subject.gain_facts.get("doubt"):
        answer.cautions.insert(0, f"The controller itself is in doubt: {doubt.rstrip('.')}.")
    if subject.controller or subject.measures.keys() & BUILTIN_MEASURES:
        answer.small_print += controller.explain(subject)
    describe = partial(describe_measure, subject)
    if subject.cases:
        cases = MeasuredCases(subject)
        describe = partial(sentences.describe_over_cases, cases)
        if cases.worst_settings:
            answer.sentences += sentences.verdict(cases)
            answer.command = sentences.worst_command(cases, study_file)
            answer.assumptions += sentences.explain_interval(cases)
        answer.assumptions.append(sentences.explain_importance(cases))
        answer.listings += listings(cases)
    elif outcomes := controller.outcomes(subject):
        answer.sentences += controller.verdict(subject, outcomes)
        answer.assumptions += controller.caveat(outcomes)
        answer.table = controller.outcome_table(subject, outcomes)
    own = [name for name in subject.measures if name not in BUILTIN_MEASURES]
    answer.sentences += filter(None, (" ".join(describe(name)) for name in own))
    for description, names in groupby(own, subject.measures.__getitem__):
        if not description.isidentifier():  # else it is the measure's name, for want of a docstring
            answer.small_print.append(f"{listed(list(names))}: {description.rstrip('.')}.")
    return answer
