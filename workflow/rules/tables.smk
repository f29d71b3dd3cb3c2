# Each rule calls one function of singlq/pipeline/tables.py.


rule fit_slopes:
    """Fit log angle against log δ and log n."""
    input:
        files.study_settings,
        datasets=this_run.datasets,
    output:
        report(files.result("fits.csv"), category="Tables"),
    log:
        files.log("fit_slopes"),
    run:
        this_run.do(tables.fit_slopes, input.datasets, output=output, log=log)


rule count_recovery:
    """Count the seeds with the right structure; find δ* and the safe tolerances."""
    input:
        files.study_settings,
        datasets=this_run.datasets,
    output:
        files.result("recovery.csv"),
        report(files.result("breakdown.csv"), category="Tables"),
        report(files.result("safe_tol.csv"), category="Tables"),
    log:
        files.log("count_recovery"),
    run:
        this_run.do(tables.count_recovery, input.datasets, output=output, log=log)


rule sum_up_measures:
    """Find how each measure is spread over the seeds."""
    input:
        files.study_settings,
        datasets=this_run.datasets,
    output:
        report(files.result("measures.csv"), category="Tables"),
    log:
        files.log("sum_up_measures"),
    run:
        this_run.do(tables.sum_up_measures, input.datasets, output=output, log=log)


rule compare_with_paper:
    """Set our points beside each printed table that a sweep covers."""
    input:
        files.study_settings,
        datasets=this_run.datasets,
    output:
        report(files.result("paper_rows.csv"), category="Tables"),
        files.result("paper_slopes.csv"),
    log:
        files.log("compare_with_paper"),
    run:
        this_run.do(tables.compare_with_paper, input.datasets, output=output, log=log)
