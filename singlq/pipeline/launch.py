"""Start the workflow from any folder."""

from __future__ import annotations

from snakemake.cli import main as snakemake

from singlq.pipeline.plan import Plan
from singlq.pipeline.run import Run, where_to_look
from singlq.sweep.fingerprint import PACKAGE
from singlq.sweep.study import Study


def launch(study: Study, cores: int | None) -> None:
    """Run the Snakefile that the wheel carries or, in a checkout, the one at its top."""
    plan = Plan(study)
    if all(receipt.path.exists() for receipt in plan.receipts.values()):
        print(f"Nothing to be done. {where_to_look(study)}")
        return
    home = PACKAGE / "bundled" if (PACKAGE / "bundled").is_dir() else PACKAGE.parent
    Run.given = plan
    snakemake(
        [
            *("--snakefile", str(home / "Snakefile")),
            *("--workflow-profile", str(home / "profiles" / "default")),
            *("--profile", "none"),
            *("--cores", str(cores or "all")),
            *("--quiet", "all"),
        ]
    )
