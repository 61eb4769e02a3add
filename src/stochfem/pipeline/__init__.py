"""How a study becomes jobs, and what each job does.

The package uses five words in a fixed sense.

- A *case* is a study as its file gives it (the base case), or one of its variants. Each case has a folder of results
  that users open, such as `results/truss` or `results/truss/coarse`.
- A *problem* is the part of a case that decides what a run gives: its inputs, its fields and its model. The hash of
  those is the problem's key. Cases with the same problem share one folder in the store, and so share their runs.
- A *task* is one computation on a problem, such as a design, a fit or a part of an analysis. Its folder is named by the
  hash of all that decides its result, so a result that exists is up to date. Snakemake runs a task as one or more jobs.
- A *source* is a name under which some of a problem's runs are stored. It says what asked for them, as in
  `design-sobol-0` or `validation-mc-1`.
- A *receipt* is a small file which says that one batch of runs is in the store. It is the output of the job that solved
  them. The runs themselves cannot be that output, since Snakemake deletes a job's outputs before it starts the job.

`planning` works out the tasks, `jobs` starts and follows the processes, and `stages` holds what each job computes.
"""
