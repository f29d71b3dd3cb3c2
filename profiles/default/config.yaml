# Snakemake reads this profile by itself.
cores: all                # unless --cores says otherwise; --dag and --dry-run need a number too
force-use-threads: true   # a process for each job would spend seconds on imports
nolock: true              # singlq takes its own lock, which a killed run cannot leave behind
rerun-incomplete: true
rerun-triggers: mtime     # receipts cover changes of code and settings
scheduler: greedy
