cores: all
keep-going: true
rerun-incomplete: true
scheduler: greedy
# Stored results have a hash in their paths, so Snakemake's records of code and parameters add nothing.
rerun-triggers: mtime
# The workflow holds its own lock, which ends with its process and so is never left behind.
nolock: true
