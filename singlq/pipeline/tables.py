"""The stages that make tables. Each takes the sweeps' summaries and the paths to write.

They import their libraries themselves, so that a run with nothing to do is quick.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from singlq.analysis.ensemble import Ensemble

Summaries = Sequence[Path]
Maker = Callable[..., None]

STAGES: dict[Maker, tuple[str, ...]] = {}


def writes(*names: str) -> Callable[[Maker], Maker]:
    """Make a stage's files part of every study, and of what `singlq report` makes."""

    def enter(stage: Maker) -> Maker:
        STAGES[stage] = names
        return stage

    return enter


def file_names() -> list[str]:
    return [name for names in STAGES.values() for name in names]


def ensembles_in(summaries: Summaries, by_case: bool = False) -> list[Ensemble]:
    from singlq.analysis.ensemble import ensembles
    from singlq.analysis.summary import Summary

    return list(ensembles([Summary.load(path) for path in summaries], by_case))


@writes("fits.csv")
def fit_slopes(summaries: Summaries, fits: Path) -> None:
    from singlq.analysis.csv_files import write_table
    from singlq.analysis.fits import fit_table

    write_table(fits, map(fit_table, ensembles_in(summaries)))


@writes("recovery.csv", "breakdown.csv", "safe_tol.csv")
def count_recovery(summaries: Summaries, recovery: Path, breakdown: Path, safe_tol: Path) -> None:
    from singlq.analysis.csv_files import write_tables
    from singlq.analysis.recovery import breakdown_table, recovery_table, safe_tol_table

    makers = {recovery: recovery_table, breakdown: breakdown_table, safe_tol: safe_tol_table}
    write_tables(makers, ensembles_in(summaries))


@writes("measures.csv")
def sum_up_measures(summaries: Summaries, measures: Path) -> None:
    from singlq.analysis.csv_files import write_table
    from singlq.analysis.measure_table import measure_table

    write_table(measures, map(measure_table, ensembles_in(summaries, by_case=True)))


@writes("paper_rows.csv", "paper_slopes.csv")
def compare_with_paper(summaries: Summaries, paper_rows: Path, paper_slopes: Path) -> None:
    from singlq.analysis.csv_files import write_table
    from singlq.analysis.paper import compare

    rows, slopes = compare(ensembles_in(summaries))
    write_table(paper_rows, [rows])
    write_table(paper_slopes, [slopes])
