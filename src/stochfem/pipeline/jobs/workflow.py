"""`python -m stochfem.pipeline.jobs.workflow ARGUMENTS`: Snakemake, while the warm process starts beside it."""

import gc

from stochfem.pipeline.jobs import warm

if __name__ == "__main__":
    warm.start()
    # Imports make many objects that live on, and looking through them is slow.
    gc.set_threshold(100_000)
    from snakemake.cli import main

    try:
        main()
    finally:
        gc.freeze()
