# Every job runs in Snakemake's own process and claims all its cores. Dask does the fanning out,
# and stages that take turns keep the driver's memory small.


rule compute_points:
    """Send the points that the cache lacks to a Dask cluster."""
    output:
        plan.receipt("points"),
    threads: workflow.cores
    run:
        this_run.do("points", threads)


rule build_dataset:
    """Gather a sweep's points from the cache into <sweep>.zarr."""
    input:
        lambda wildcards: plan.inputs(f"dataset-{wildcards.sweep}"),
    output:
        plan.file(".receipts/dataset-{sweep}/{number,[0-9]+}"),
    threads: workflow.cores
    run:
        this_run.do(f"dataset-{wildcards.sweep}", threads)
