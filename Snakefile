"""study → points (Dask, cache) → datasets → tables → figures → report

    snakemake --cores N [--configfile STUDY.yaml]

Another workflow can use these rules as a module: see docs/workflow.md.
"""

from singlq.pipeline import hooks, present, sweeps, tables

this_run = hooks.open_run(workflow, config, workflow.snakefile)
files = this_run.files


rule all:
    input:
        this_run.targets,


include: "workflow/rules/sweeps.smk"
include: "workflow/rules/tables.smk"
include: "workflow/rules/present.smk"


onstart:
    hooks.start(this_run)


onsuccess:
    hooks.succeed(this_run)


onerror:
    hooks.fail(this_run)
