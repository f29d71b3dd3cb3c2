"""The figures of a study. Their number and size are bounded, however large its grids."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from singlq.analysis.ensemble import Ensemble
from singlq.core.linalg.matrices import Array
from singlq.digests import sha256
from singlq.report.cases.measured import MeasuredCases
from singlq.report.figures.canvas import Canvas, new_canvas
from singlq.report.figures.curves import Drawn
from singlq.report.figures.measure_curves import draw_measures
from singlq.report.figures.scatter import draw_cases
from singlq.report.figures.structure import draw_angles, draw_recovery
from singlq.report.sources import Subject

MAX_FIGURES = 80
LONGEST_STEM = 230  # bytes; most file systems allow 255 for a whole name
COLUMNS = ["sweep", "file", "caption", "family", "method", "measure"]


def draw_figures(
    ensembles: Sequence[Ensemble], subjects: Sequence[Subject], fits: pd.DataFrame, folder: Path
) -> None:
    """Draw into `folder`, with a list in captions.csv. `subjects` are needed for cases only."""
    folder.mkdir(exist_ok=True)
    listed: list[dict[str, str]] = []
    shown: set[tuple[object, ...]] = set()
    by_name = {(each.sweep, each.family, each.method): each for each in subjects}
    with new_canvas() as canvas:
        for done, ensemble in enumerate(itertools.islice(ensembles, MAX_FIGURES)):
            sweep, family, method, _ = ensemble.labels.values()
            own = fits[(fits.sweep == sweep) & (fits.family == family) & (fits.method == method)]
            figures = _figures(canvas, ensemble, by_name.get((sweep, family, method)), own, shown)
            share = max(1, (MAX_FIGURES - len(listed)) // (len(ensembles) - done))
            for name, caption, measure in itertools.islice(figures, share):
                file = _file_name(sweep, family, method, name)
                title = f"{sweep}: {family}" + ("" if measure else f", method {method}")
                canvas.save(title, folder / file)
                listed.append(ensemble.row(file=file, caption=caption, measure=measure))
    pd.DataFrame(listed, columns=COLUMNS).to_csv(folder / "captions.csv", index=False)


def _figures(
    canvas: Canvas,
    ensemble: Ensemble,
    subject: Subject | None,
    fits: pd.DataFrame,
    shown: set[tuple[object, ...]],
) -> Iterator[Drawn]:
    """Draw each figure, and wait for it to be saved. What methods share is drawn for the first."""

    def is_new(name: str, values: Array) -> bool:
        key = ensemble.labels["sweep"], ensemble.labels["family"], name, hash(values.tobytes())
        is_known = key in shown
        shown.add(key)
        return not is_known

    if not ensemble.summary.cases:
        yield from draw_measures(canvas, ensemble, is_new)
    elif (
        subject
        and subject.measures
        and is_new("median", subject.tables["measures"]["median"].to_numpy())
    ):
        yield from draw_cases(canvas, MeasuredCases(subject))
    yield from draw_angles(canvas, ensemble, fits)
    if is_new("", ensemble.share):
        yield from draw_recovery(canvas, ensemble)


def _file_name(*names: str) -> str:
    """Names hold no plus or separator; the values of parameters, which may, are never used."""
    stem = "+".join(names).encode()
    if len(stem) > LONGEST_STEM or b"/" in stem:
        stem = sha256(stem).encode()
    return f"{stem.decode()}.svg"
