"""Start the workflow from any folder."""

from __future__ import annotations

import logging
from logging.handlers import BufferingHandler
from pathlib import Path

from singlq.cli.workflow.hooks import Explained
from singlq.snakefile import SNAKEFILE


def launch(study: Path, cores: int | None, output: str | None, scheduler: str | None) -> bool:
    """Run the Snakefile quietly, with the settings of profiles/default. Say if it had any work."""
    from snakemake.api import SnakemakeApi
    from snakemake.scheduling.greedy import SchedulerSettings
    from snakemake.settings import types as settings
    from snakemake.utils import available_cpu_count

    config = {"study": str(study), "output": output, "scheduler": scheduler}
    quiet = settings.OutputSettings(quiet={settings.Quietness.ALL}, enable_file_logging=False)
    # A quiet Snakemake hides even its own errors. Most, the run explains better by itself.
    heard, logger = BufferingHandler(capacity=2**62), logging.getLogger("snakemake")
    logger.addHandler(heard)
    with SnakemakeApi(quiet) as api:
        try:
            workflow = api.workflow(
                settings.ResourceSettings(cores=cores or available_cpu_count()),
                settings.ConfigSettings(config={k: v for k, v in config.items() if v}),
                snakefile=Path(SNAKEFILE),
            )
            workflow.dag(settings.DAGSettings(force_incomplete=True)).execute_workflow(
                execution_settings=settings.ExecutionSettings(lock=False, use_threads=True),
                scheduling_settings=settings.SchedulingSettings(scheduler="greedy"),
                scheduler_settings=SchedulerSettings(),
            )
        except (Explained, OSError):
            raise
        except (Exception, SystemExit) as error:
            if isinstance(error, Exception):
                api.print_exception(error)
            for record in heard.buffer:
                if record.levelno >= logging.ERROR:
                    logging.StreamHandler().emit(record)
            raise SystemExit(1) from None
        finally:
            logger.removeHandler(heard)
    return not any("Nothing to be done" in str(record.msg) for record in heard.buffer)
