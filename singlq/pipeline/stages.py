"""The stages of a study, listed once. The Snakefile makes a rule of each, `singlq.run` does those
that are stale, and `singlq report` those that need only the datasets."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from singlq.pipeline import present, state, sweeps, tables
from singlq.pipeline.run import Run
from singlq.pipeline.workspace import Workspace

SWEEP = "{sweep}"  # in the paths of a stage that has a job for each sweep


@dataclass(frozen=True)
class Stage:
    """`make` takes the workspace and, if it has a job for each sweep, the sweep's name."""

    name: str
    make: Callable[..., object]
    inputs: list[Path]
    outputs: list[Path]
    uses_workers: bool = False
    shown: dict[Path, str] = field(default_factory=dict)  # by `snakemake --report`, in a category

    @property
    def is_by_sweep(self) -> bool:
        return SWEEP in str(self.outputs[0])


@dataclass(frozen=True)
class Job:
    stage: Stage
    sweep: str = SWEEP

    @property
    def name(self) -> str:
        return f"{self.stage.name}-{self.sweep}" if self.stage.is_by_sweep else self.stage.name

    @property
    def inputs(self) -> list[Path]:
        return [Path(str(path).replace(SWEEP, self.sweep)) for path in self.stage.inputs]

    @property
    def outputs(self) -> list[Path]:
        return [Path(str(path).replace(SWEEP, self.sweep)) for path in self.stage.outputs]

    def do(self, space: Workspace) -> None:
        own = [self.sweep] if self.stage.is_by_sweep else []
        space.do(self.name, partial(self.stage.make, space, *own))


def stages_of(run: Run) -> list[Stage]:
    files = run.files
    settings, tally = files.settings(SWEEP), files.tally(SWEEP)
    return [
        Stage("resolve_study", _resolve_study, [], [files.summing_settings, files.study_settings]),
        Stage("resolve_sweep", _resolve_sweep, [], [settings]),
        Stage("compute_points", sweeps.compute_points, [settings], [tally], uses_workers=True),
        Stage("build_dataset", sweeps.build_dataset, [tally], [files.dataset(SWEEP)], True),
        *stages_from_datasets(run),
    ]


def stages_from_datasets(space: Workspace) -> list[Stage]:
    files, summaries = space.files, space.summaries
    inputs = [files.summing_settings, files.dataset(SWEEP)]
    stages = [Stage("sum_up_dataset", sweeps.sum_up_dataset, inputs, [files.summary(SWEEP)], True)]
    for make, names in tables.STAGES.items():
        outputs = [files.result(name) for name in names]
        write = partial(_write_tables, make, outputs)
        shown = dict.fromkeys(outputs, "Tables")
        stages.append(
            Stage(make.__name__, write, [files.study_settings, *summaries], outputs, shown=shown)
        )
    written = [files.result(name) for name in tables.file_names()]
    figures, page = files.figures, files.page
    stages += [
        Stage(
            "draw_figures",
            present.draw_figures,
            [*summaries, *written],
            [figures],
            shown={figures: "Figures"},
        ),
        Stage(
            "write_report",
            present.write_report,
            [figures, *written],
            [files.run, page],
            shown={page: "Report"},
        ),
    ]
    if space.results.is_remote:
        stages.append(Stage("publish_results", present.publish_results, [page], [files.manifest]))
    return stages


def jobs_of(stages: list[Stage], names: list[str]) -> Iterator[Job]:
    for stage in stages:
        yield from (Job(stage, name) for name in names) if stage.is_by_sweep else [Job(stage)]


def do_job(run: Run, job: Job, cores: int) -> None:
    """Do a job of a study. The workers stop after the last that can need them."""
    if job.stage.uses_workers:
        run.workers.cores = cores
    try:
        job.do(run)
        state.note_checksums(run.files, job.outputs)
    except BaseException:
        run.workers.close()
        raise
    if job.stage.make is sweeps.sum_up_dataset:
        run.stale.discard(job.sweep)
    if job.stage.uses_workers and not run.stale:
        run.workers.close()


def urgency(run: Run, stage: Stage, name: str) -> float:
    """Points go before other jobs, so that no cluster stands idle. The largest problems go first,
    so that one that fits in no worker is refused before any work."""
    if stage.make is not sweeps.compute_points:
        return float(stage.uses_workers)
    sweep = run.study.sweeps[name]
    return 2.0 + max(family.memory(max(sweep.n)) for family in sweep.families.values())


def _resolve_study(run: Run) -> None:
    for path, settings in run.settings.items():
        state.write_settings(settings, path)


def _resolve_sweep(run: Run, name: str) -> None:
    state.write_settings(sweeps.settings_of(run.study.sweeps[name]), run.files.settings(name))


def _write_tables(make: Callable[..., Any], outputs: list[Path], space: Workspace) -> None:
    make(space.summaries, *outputs)
