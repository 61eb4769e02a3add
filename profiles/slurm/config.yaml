# Sends the heavy rules to Slurm. Copy this folder to add your site's settings, and pass the copy to --profile.
executor: slurm
jobs: 100
# default-resources:
#   slurm_partition: normal
#   slurm_account: my-project
latency-wait: 60
keep-going: true
rerun-incomplete: true
scheduler: greedy
rerun-triggers: mtime
nolock: true
