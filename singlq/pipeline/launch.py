"""Start the workflow from any folder."""

from __future__ import annotations

import logging
from pathlib import Path

from singlq.pipeline.present import where_to_look
from singlq.pipeline.run import Run
from singlq.snakefile import SNAKEFILE


def launch(run: Run, cores: int | None) -> None:
    """Run the Snakefile quietly, with the settings of profiles/default."""
    from snakemake.api import SnakemakeApi
    from snakemake.scheduling.greedy import SchedulerSettings
    from snakemake.settings import types as settings
    from snakemake.utils import available_cpu_count

    # A quiet Snakemake hides even its own errors. Some, the run explains better by itself.
    errors = logging.StreamHandler()
    errors.setLevel(logging.ERROR)
    errors.addFilter(lambda _: not (run.error or run.workers.stop.is_set()))
    logger = logging.getLogger("snakemake")
    logger.addHandler(errors)
    output = settings.OutputSettings(quiet={settings.Quietness.ALL}, enable_file_logging=False)
    with SnakemakeApi(output) as api:
        try:
            workflow = api.workflow(
                settings.ResourceSettings(cores=cores or available_cpu_count()),
                settings.ConfigSettings(config={"run": run}),
                snakefile=Path(SNAKEFILE),
            )
            workflow.dag(settings.DAGSettings(force_incomplete=True)).execute_workflow(
                execution_settings=settings.ExecutionSettings(lock=False, use_threads=True),
                scheduling_settings=settings.SchedulingSettings(scheduler="greedy"),
                scheduler_settings=SchedulerSettings(),
            )
        except OSError:
            raise
        except Exception as error:
            api.print_exception(error)
            raise SystemExit(1) from None
        finally:
            logger.removeHandler(errors)
            run.close()
    if not run.started:
        print(f"Nothing to be done. {where_to_look(run.study.results_url)}")
