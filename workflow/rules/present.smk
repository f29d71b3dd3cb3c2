rule draw_figures:
    input:
        plan.inputs("figures"),
    output:
        plan.receipt("figures"),
        report(directory(plan.file("figures")), patterns=["{figure}.svg"], category="Figures"),
    threads: workflow.cores
    run:
        this_run.do("figures", threads)


rule write_report:
    input:
        plan.inputs("report"),
    output:
        plan.receipt("report"),
        plan.file("run.json"),
        report(plan.file("report.html"), category="Report"),
    threads: workflow.cores
    run:
        this_run.do("report", threads)


if "upload" in plan.receipts:

    rule upload_results:
        """Copy the results to an output that is a URL."""
        input:
            plan.inputs("upload"),
        output:
            plan.receipt("upload"),
        threads: workflow.cores
        run:
            this_run.do("upload", threads)
