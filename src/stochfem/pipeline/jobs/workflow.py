"""`python -m stochfem.pipeline.jobs.workflow ARGUMENTS` runs Snakemake, while the fork server starts beside it."""

import gc

from stochfem.pipeline.jobs import fork_server

if __name__ == "__main__":
    fork_server.start()
    # Imports make many long-lived objects, so garbage is collected less often.
    gc.set_threshold(100_000)
    from snakemake.cli import main

    try:
        main()
    finally:
        gc.freeze()
