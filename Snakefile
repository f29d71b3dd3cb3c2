"""study → tiles (Dask) → cache → datasets → summaries → tables → figures → report

    snakemake --cores N [--configfile STUDY.yaml]

Another workflow can use these rules as a module: see docs/workflow.md.
"""

from singlq.cli.workflow import hooks
from singlq.cli.workflow.rules import rules_of, targets_of

this_run = hooks.open_run(workflow, config, workflow.snakefile)
stage_rules = rules_of(this_run, workflow)


rule all:
    input:
        targets_of(this_run),


include: "workflow/rules/stages.smk"


onstart:
    hooks.start(this_run)


onsuccess:
    hooks.succeed(this_run)


onerror:
    hooks.fail(this_run)
