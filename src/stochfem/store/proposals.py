"""The points that loops propose: the names of their runs, and the record by which a later loop finds them.

That record lies apart from the rounds, which are removed when failed runs are tried again.
"""

import contextlib
from collections import defaultdict
from functools import cached_property

import numpy as np

from stochfem.analyses.context import Proposal, Round
from stochfem.core.arrays import Array
from stochfem.core.digests import digest
from stochfem.models.runs import point_ids
from stochfem.store.files import DAMAGE, RecordFile
from stochfem.store.layout import LoopFolder
from stochfem.store.problems import StoredProblem
from stochfem.store.runs import RunStore
from stochfem.store.tasks import gradient_source, source_with_given


class ProposedPoints:
    """A proposal as the store sees it: the source of its runs, their ids, and their physical points."""

    def __init__(self, problem: StoredProblem, source: str, proposal: Proposal) -> None:
        constants = problem.spec.constants
        pairs = sorted(proposal.given.items())
        self.given = {name: value for name, value in pairs if constants.get(name) != value}
        self.source = source_with_given(source, self.given)
        self._joint = problem.joint
        self._u = proposal.u
        self._inputs = {self._joint.names.index(name): value for name, value in pairs if name in self._joint.names}

    @cached_property
    def ids(self) -> Array:
        """The id of each run. It does not depend on the variable of a given input, unless that moves another input."""
        if not self.given:
            return point_ids(self._u)
        u = self._u.copy()
        u[:, [column for column in self._inputs if column not in self._joint.correlated]] = 0
        return np.asarray(point_ids(u) + np.uint64(int(digest(self.given), 16)))

    @cached_property
    def x(self) -> Array:
        """The physical points, in which the given inputs have their values."""
        x = self._joint.physical(self._u).copy()
        x[:, list(self._inputs)] = list(self._inputs.values())
        return x


def keep_proposals(loop: LoopFolder, loop_type: str, proposals: list[Proposal]) -> None:
    """Record the points that a round of a loop has proposed."""
    if proposals:
        content = digest([[point_ids(proposal.u).tolist(), proposal.given] for proposal in proposals])
        path = loop.problem.proposals(loop_type) / f"{loop.name}-{content}.npz"
        RecordFile(path, Round).write(Round(proposals=proposals))


def _recorded_points(problem: StoredProblem, loop_type: str, own_loop: str) -> list[Proposal]:
    """Return the points that other loops of a type have proposed, as one proposal for each set of given values."""
    points: dict[tuple[tuple[str, float], ...], list[Array]] = defaultdict(list)
    for path in sorted(problem.folder.proposals(loop_type).glob("[!.]*.npz")):
        if not path.name.startswith(own_loop):
            with contextlib.suppress(*DAMAGE):
                for proposal in RecordFile(path, Round).read().proposals:
                    given = ProposedPoints(problem, "", proposal).given
                    points[tuple(given.items())].append(proposal.u)
    return [Proposal(u=np.concatenate(points[given]), given=dict(given)) for given in sorted(points)]


def solved_proposals(problem: StoredProblem, source: str, loop_type: str, own_loop: str) -> list[Proposal]:
    """Return the points that other loops of a type have proposed and that have good runs under a source, each once."""
    solved = []
    for proposal in _recorded_points(problem, loop_type, own_loop):
        points = ProposedPoints(problem, source, proposal)
        runs = RunStore(problem.folder.runs(points.source)).runs
        # The order of the ids does not depend on the order in which the loops ran.
        ids, rows = np.unique(points.ids, return_index=True)
        is_good = np.isin(ids, runs.ids[runs.good], kind="sort")
        has_gradients = RunStore(problem.folder.runs(gradient_source(points.source))).rows(ids) >= 0
        for gradients in (False, True):
            chosen = rows[is_good & (has_gradients == gradients)]
            if len(chosen):
                solved.append(proposal.replaced(u=proposal.u[chosen], gradients=gradients))
    return solved
