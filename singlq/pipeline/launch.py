"""Start the workflow from any folder."""

from __future__ import annotations

import logging

from singlq.io.documents import read_yaml
from singlq.pipeline.plan import Plan
from singlq.study.fingerprint import PACKAGE
from singlq.study.load import Study

_JOB_FAILED = ("Error in rule", "Exiting because a job")


def launch(study: Study, cores: int | None) -> None:
    """Run the Snakefile that the wheel carries or, in a checkout, the one at its top."""
    plan = Plan(study)
    if all(receipt.path.exists() for receipt in plan.receipts.values()):
        print(f"Nothing to be done. {plan.where_to_look()}")
        return
    home = PACKAGE / "bundled" if (PACKAGE / "bundled").is_dir() else PACKAGE.parent
    # The profile goes in as flags: as a profile it would be announced, even to a quiet run.
    settings = read_yaml(home / "profiles" / "default" / "config.yaml") | {
        "snakefile": home / "Snakefile",
        "workflow-profile": "none",
        "profile": "none",
        "cores": cores or "all",
        "quiet": "all",
    }

    from snakemake.cli import main as snakemake

    from singlq.pipeline.run import Run

    # A quiet Snakemake hides even its own errors. Those of a job, the run explains itself.
    errors = logging.StreamHandler()
    errors.setLevel(logging.ERROR)
    errors.addFilter(lambda record: not record.getMessage().startswith(_JOB_FAILED))
    logging.getLogger("snakemake").addHandler(errors)
    Run.given = plan
    snakemake([f"--{key}" if v is True else f"--{key}={v}" for key, v in settings.items()])
