rule fit_slopes:
    """Fit log angle against log δ and log n."""
    input:
        plan.inputs("fits"),
    output:
        plan.receipt("fits"),
        report(plan.file("fits.csv"), category="Tables"),
    threads: workflow.cores
    run:
        this_run.do("fits", threads)


rule count_recovery:
    """Count the seeds with the right structure; find δ* and the safe tolerances."""
    input:
        plan.inputs("recovery"),
    output:
        plan.receipt("recovery"),
        plan.file("recovery.csv"),
        report(plan.file("breakdown.csv"), category="Tables"),
        report(plan.file("safe_tol.csv"), category="Tables"),
    threads: workflow.cores
    run:
        this_run.do("recovery", threads)


rule compare_with_paper:
    """Set our points beside each printed table that a sweep covers."""
    input:
        plan.inputs("comparison"),
    output:
        plan.receipt("comparison"),
        report(plan.file("paper_rows.csv"), category="Tables"),
        plan.file("paper_slopes.csv"),
    threads: workflow.cores
    run:
        this_run.do("comparison", threads)
