"""The tasks of updating."""

from typing import ClassVar

from stochfem.analyses.interface import Loop, Need, RoundsTask, Task
from stochfem.analyses.reliability.records import EventModes
from stochfem.analyses.updating.measurements import Measurement
from stochfem.analyses.updating.records import Posterior
from stochfem.core.records import Record


class Updating(Loop):
    """The loop that chooses the runs."""

    name: ClassVar[str] = "updating_rounds"
    needs: ClassVar[tuple[Need, ...]] = (Need.FIRST_RUNS, Need.MODEL)
    label: ClassVar[str] = "updating"

    measurements: list[Measurement]
    events: list[EventModes]
    seed: int


class UpdatingTask(RoundsTask):
    """The posterior, from the surrogates of the last round."""

    name: ClassVar[str] = "updating"
    needs: ClassVar[tuple[Need, ...]] = Updating.needs
    result_type: ClassVar[type[Record]] = Posterior

    updating: Updating
    quantiles: list[float]

    def loop(self) -> Updating:
        """Return the loop that chooses the runs."""
        return self.updating


class UpdatingOnTableTask(Task):
    """The posterior, from the surrogates of a table of runs."""

    name: ClassVar[str] = "updating_on_table"
    needs: ClassVar[tuple[Need, ...]] = (Need.SURROGATES,)
    result_type: ClassVar[type[Record]] = Posterior

    measurements: list[Measurement]
    events: list[EventModes]
    seed: int
    quantiles: list[float]
