# Snakemake reads this profile by itself. `singlq run` has the same settings.
cores: all                # unless --cores says otherwise; --dag and --dry-run need a number too
force-use-threads: true   # a process for each job would spend seconds on imports
nolock: true              # singlq takes its own lock, which a killed run cannot leave behind
rerun-incomplete: true
scheduler: greedy
