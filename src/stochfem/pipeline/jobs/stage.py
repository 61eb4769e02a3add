"""One job of the workflow: a stage, called with paths.

Standard output is the job's log. A message for the user also goes to standard error, marked for `stochfem run`.
"""

import importlib
import sys
import time
import traceback
from pathlib import Path

from stochfem.core.errors import InputError, StudyStopped
from stochfem.core.network_files import begin_job
from stochfem.core.processes import peak_megabytes

MARK = "stochfem: "
# stage: its module, which is imported only for the job that needs it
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
    begin_job()
    began = time.monotonic()
    try:
        getattr(importlib.import_module(f"stochfem.pipeline.stages.{STAGES[stage]}"), stage)(*map(Path, paths))
    except (InputError, StudyStopped) as error:
        message = str(error)
    except OSError as error:
        traceback.print_exc(file=sys.stdout)
        message = f"{error}. Mend that and run the same command again; the solved runs are kept."
    except KeyboardInterrupt:
        return 130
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
    print(MARK + message.replace("\n", " "), file=sys.stderr)
    print(MARK + message)
    return 1
