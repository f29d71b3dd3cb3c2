# A rule for each stage in singlq/pipeline/stages.py: resolve_study, resolve_sweep, compute_points,
# build_dataset, sum_up_dataset, fit_slopes and the other tables, draw_figures and write_report.

for name, each in stage_rules.items():

    rule:
        name:
            name
        input:
            each.stage.inputs,
        output:
            each.outputs,
        log:
            each.log,
        wildcard_constraints:
            sweep=each.sweeps,
        params:
            stage=name,
        threads: each.threads
        resources:
            mem_mb=each.mem_mb,
        priority: each.priority
        run:
            stage_rules[params.stage].do(wildcards, threads, output)
