rule draw_figures:
    input:
        datasets=this_run.datasets,
        fits=files.result("fits.csv"),
    output:
        report(directory(files.figures), patterns=["{figure}.svg"], category="Figures"),
    log:
        files.log("draw_figures"),
    run:
        this_run.do(present.draw_figures, input.datasets, input.fits, output=output, log=log)


rule write_report:
    """Record the run, and write the page."""
    input:
        files.figures,
        [files.result(name) for name in tables.file_names()],
    output:
        files.run,
        report(files.page, category="Report"),
    log:
        files.log("write_report"),
    run:
        this_run.do(present.write_report, this_run.study, files, output=output, log=log)


if this_run.remote:

    rule publish_results:
        """Copy the results to an output that is a URL, and list what was copied."""
        input:
            files.page,
        output:
            files.manifest,
        log:
            files.log("publish_results"),
        run:
            this_run.do(present.publish_results, files, this_run.remote, output=output, log=log)
