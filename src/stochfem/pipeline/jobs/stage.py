"""Running one job of the workflow, which calls a stage: a function of stochfem.pipeline.stages that takes paths.

Standard output is the job's log. A message for the user also goes to standard error, where `stochfem run` finds it.
"""

import importlib
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from stochfem.core.activity import activity, listening
from stochfem.core.errors import InputError, StudyStopped
from stochfem.core.filenames import STORE_FOLDER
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
# What the terminal calls each stage that may take long. A stage that solves a batch shows its count of runs instead.
_ACTIVITIES = {
    "fields": "preparing the model",
    "review": "examining the model at the means",
    "draw": "drawing the design",
    "fit": "fitting the surrogates",
    "next_round": "choosing further runs (round {round})",
    "schedule": "planning the error budget",
    "compute": "running the analysis '{analysis}'",
    "list_runs": "writing the table of runs",
    "report": "drawing the report",
    "compare": "comparing the variants",
}


@contextmanager
def _showing_activity(stage: str, paths: tuple[str, ...]) -> Iterator[None]:
    """Keep a file in the store up to date with what the job does inside the `with` block, if its stage may be long."""
    store_folders = [folder for path in paths for folder in Path(path).parents if folder.name == STORE_FOLDER]
    if stage not in _ACTIVITIES or not store_folders:
        yield
        return
    # `stochfem run` and the fork server import this module before they need the store.
    from stochfem.store.layout import RoundFile, Store
    from stochfem.store.progress import ActivityFile

    path = Path(paths[0])
    # A task's result lies in ANALYSIS/TASK.
    analysis = path.parent.parent.name.replace("_", " ")
    text = _ACTIVITIES[stage].format(
        analysis=analysis, round=RoundFile(path).number + 1 if stage == "next_round" else 0
    )
    with listening(ActivityFile(Store(store_folders[0].parent)).write), activity(text):
        yield


def run_stage(stage: str, *paths: str) -> int:
    """Call a stage's function with these paths, and return an exit status: 0, 1 for an error, 130 for an interrupt.

    An error is printed as one line for the user. After a success, the time and the peak memory go to the log.
    """
    begin_job()
    began = time.monotonic()
    try:
        module = importlib.import_module(f"stochfem.pipeline.stages.{STAGES[stage]}")
        function = getattr(module, stage)
        with _showing_activity(stage, paths):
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
