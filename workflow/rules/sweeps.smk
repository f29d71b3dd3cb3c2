import re

from singlq.pipeline.state import digest, write_settings

SWEEP = "|".join(map(re.escape, this_run.study.sweeps))


rule resolve_study:
    """Write out the settings that the tables and the report follow."""
    output:
        files.study_settings,
    log:
        files.log("resolve_study"),
    run:
        this_run.do(write_settings, this_run.settings, output=output, log=log)


rule resolve_sweep:
    """Write out all that decides a sweep's numbers."""
    output:
        files.settings("{sweep}"),
    log:
        files.log("resolve_sweep-{sweep}"),
    wildcard_constraints:
        sweep=SWEEP,
    run:
        settings = this_run.sweep_settings(wildcards.sweep)
        this_run.do(write_settings, settings, output=output, log=log)


rule compute_points:
    """Send the points that the cache lacks to Dask, and count them."""
    input:
        files.settings("{sweep}"),
    output:
        files.tally("{sweep}"),
    log:
        files.log("compute_points-{sweep}"),
    wildcard_constraints:
        sweep=SWEEP,
    params:
        settings=lambda wildcards: digest(this_run.sweep_settings(wildcards.sweep)),
    threads: workflow.cores
    priority: lambda wildcards: sweeps.urgency(this_run.study.sweeps[wildcards.sweep])
    run:
        this_run.do(this_run.compute_points, wildcards.sweep, threads, output=output, log=log)


rule build_dataset:
    """Gather a sweep's points from the cache."""
    input:
        files.tally("{sweep}"),
    output:
        directory(files.dataset("{sweep}")),
    log:
        files.log("build_dataset-{sweep}"),
    wildcard_constraints:
        sweep=SWEEP,
    run:
        sweep = this_run.study.sweeps[wildcards.sweep]
        this_run.do(sweeps.build_dataset, sweep, this_run.cache, output=output, log=log)
