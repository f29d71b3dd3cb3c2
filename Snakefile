"""study → points (Dask, cache) → datasets → fits and tables → figures → report

    snakemake --cores N [--configfile STUDY.yaml]
"""

from singlq.pipeline.run import Run

this_run = Run(workflow, default_study=f"{workflow.basedir}/config/config.yaml")
plan = this_run.plan


rule all:
    input:
        plan.receipt("upload" if "upload" in plan.receipts else "report"),


include: "workflow/rules/compute.smk"
include: "workflow/rules/aggregate.smk"
include: "workflow/rules/present.smk"


onstart:
    this_run.start()


onsuccess:
    this_run.finished()


onerror:
    this_run.failed()
