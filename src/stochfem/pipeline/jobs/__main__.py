"""`python -m stochfem.pipeline.jobs STAGE PATH...` runs one job in a process of its own."""

import gc
import sys

from stochfem.pipeline.jobs.stage import run_stage

if __name__ == "__main__":
    # Imports and figures make many long-lived objects. Collecting garbage less often saves a fifth of a short job.
    gc.set_threshold(100_000)
    status = run_stage(*sys.argv[1:])
    gc.freeze()
    sys.exit(status)
