"""What the page opens with: each plant of the user's, and what its measures say."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from singlq.report import controller, plant
from singlq.report.measures import describe_measure, measure_cautions
from singlq.report.merging import Table
from singlq.report.sources import Subject

MOST_PLANTS = 20


@dataclass
class Answer:
    subject: Subject
    cautions: list[str]
    sentences: list[str]
    small_print: list[str] = field(default_factory=list)
    table: Table | None = None


@dataclass
class Opening:
    """One family. Sweeps that describe it in the same words share this."""

    heading: str
    sentences: list[str]
    answers: list[Answer] = field(default_factory=list)
    gain: list[list[float]] | None = None


def openings(subjects: Sequence[Subject]) -> list[Opening]:
    found: dict[tuple[str, ...], Opening] = {}
    for subject in subjects:
        if subject.measures or subject.facts.get("kind") in ("plant", "python"):
            sentences = [*plant.introduce(subject), plant.perturbation(subject)]
            key = subject.family, *sentences
            if key not in found and len(found) == MOST_PLANTS:
                break
            opening = found.setdefault(key, Opening(plant.heading(subject), sentences))
            opening.gain = opening.gain or subject.facts.get("controller", {}).get("gain")
            if subject.measures and not any(_repeats(subject, a.subject) for a in opening.answers):
                opening.answers.append(_answer(subject))
    return list(found.values())


def _repeats(subject: Subject, earlier: Subject) -> bool:
    """Most measures are the same for every method."""
    ours, theirs = (each.tables["measures"].drop(columns="method") for each in (subject, earlier))
    return bool(ours.reset_index(drop=True).equals(theirs.reset_index(drop=True)))


def _answer(subject: Subject) -> Answer:
    answer = Answer(subject, list(measure_cautions(subject)), [])
    if doubt := subject.facts.get("controller", {}).get("doubt"):
        answer.cautions.insert(0, f"The controller itself is in doubt: {doubt.rstrip('.')}.")
    if outcomes := controller.outcomes(subject):
        answer.sentences += controller.verdict(subject, outcomes)
        answer.small_print += controller.explain(subject, outcomes)
        answer.table = controller.outcome_table(subject, outcomes)
    for name in subject.measures:
        if name not in (controller.POLE, controller.EXCESS):
            answer.sentences.append(" ".join(describe_measure(subject, name)))
            answer.small_print.append(f"{name}: {subject.measures[name].rstrip('.')}.")
    answer.sentences = [sentence for sentence in answer.sentences if sentence]
    return answer
