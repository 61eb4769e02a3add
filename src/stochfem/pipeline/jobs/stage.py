"""Running one job of the workflow, which calls a stage: a function of stochfem.pipeline.stages that takes paths.

Standard output is the job's log. A message for the user also goes to standard error, where `stochfem run` finds it.
"""

import importlib
import sys
import time
import traceback
from pathlib import Path

from stochfem.core.errors import InputError, StudyStopped
from stochfem.core.network_files import begin_job
from stochfem.core.processes import peak_megabytes

# The start of a line that `stochfem run` picks out of Snakemake's output and shows to the user.
MESSAGE_PREFIX = "stochfem: "
# The exit status that shells give for an interrupt.
_INTERRUPTED = 130
# For each stage, the module of stochfem.pipeline.stages that has a function of that name. A job imports only its own.
STAGES = {
    "fields": "problem",
    "review": "problem",
    "draw": "design",
    "solve": "design",
    "fit": "fit",
    "next_round": "analysis",
    "schedule": "analysis",
    "solve_again": "analysis",
    "compute": "analysis",
    "replication": "publish",
    "list_runs": "listing",
    "report": "publish",
    "compare": "publish",
    "index": "publish",
}


def run_stage(stage: str, *paths: str) -> int:
    """Call a stage's function with these paths, and return an exit status: 0, 1 for an error, 130 for an interrupt.

    An error is printed as one line for the user. After a success, the time and the peak memory go to the log.
    """
    begin_job()
    began = time.monotonic()
    try:
        module = importlib.import_module(f"stochfem.pipeline.stages.{STAGES[stage]}")
        function = getattr(module, stage)
        function(*map(Path, paths))
    except (InputError, StudyStopped) as error:
        message = str(error)
    except OSError as error:
        traceback.print_exc(file=sys.stdout)
        message = f"{error}. Fix that and run the same command again; the solved runs are kept."
    except KeyboardInterrupt:
        return _INTERRUPTED
    except MemoryError:
        message = f"the stage '{stage}' ran out of memory; give it more, or make the study smaller"
    except Exception as error:
        traceback.print_exc(file=sys.stdout)
        message = (
            f"a fault in stochfem stopped the stage '{stage}' of {paths[0]} ({error!r}); its log has the traceback"
        )
    else:
        print(f"time: {time.monotonic() - began:.2f} s\npeak memory: {peak_megabytes()} MB")
        return 0
    print(MESSAGE_PREFIX + message.replace("\n", " "), file=sys.stderr)
    print(MESSAGE_PREFIX + message)
    return 1
