"""Rule `fields`: discretise the random fields, and solve once at the means for the picture of the model."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from stochfem.arrays import grid_points
from stochfem.designs.sampling import stream
from stochfem.errors import RunFailed
from stochfem.fields.field import RandomField
from stochfem.models.base import AXES
from stochfem.store.files import write_arrays
from stochfem.store.problems import StoredProblem, encode_field
from stochfem.study.built import BuiltProblem
from stochfem.study.observations import Observations


def _picture(field: RandomField, observed: Observations | None) -> dict[str, Any]:
    """The field on a grid; of three axes, the section through the middle of the second."""
    counts = {1: [401], 2: [81, 41], 3: [81, 1, 41]}[len(field.box)]
    grid = [
        np.linspace(ends[0], ends[1], n) if n > 1 else ends.mean(keepdims=True)
        for ends, n in zip(field.box, counts, strict=True)
    ]
    if observed and len(grid) == 1:
        grid[0] = np.union1d(grid[0], observed.points[:, 0].clip(*field.box[0]))
    points = grid_points(grid)
    at, (exact, kept) = field.at(points), field.variances(points)
    band = at.offset + np.outer([-1.96, 0, 1.96], np.linalg.norm(at.modes, axis=1))
    first = field.modes.first(9)
    return {
        "axes": [AXES[axis] for axis in field.axes],
        "grid": grid,
        "eigenvalues": field.modes.eigenvalues,
        "volume": float(np.diff(field.box).prod()),
        "modes": (first(points) / np.sqrt(first.eigenvalues)).T,
        "variance_lost": np.maximum(exact - kept, 0),
        "realisations": at(stream(0, "realisations").standard_normal((8 if len(grid) == 1 else 4, field.terms))),
        "band": np.exp(band) if field.lognormal else band,
        "observations": observed and {"points": observed.points, "values": observed.values},
    }


def prepare(folder: Path) -> None:
    stored = StoredProblem(folder)
    stored.require_unchanged()
    problem, summary, pictures = BuiltProblem(stored.spec), {}, {}
    for name, (field, observed) in problem.discretised.items():
        pictures[name] = _picture(field, observed)
        summary[name] = {
            "terms": field.terms,
            "variance_kept": field.variance_kept,
            "largest_variance_lost": float(pictures[name]["variance_lost"].max()),
            "method": problem.spec.fields[name].method,
            "domain": field.box.tolist(),
        }
        if observed:
            summary[name] |= {
                "observations": len(observed.values),
                "conditional_variance_kept": field.conditional_variance_kept()[-1],
            }
    warnings = problem.warnings
    try:
        sketch = problem.model.sketch(problem.sample(problem.joint.means))
    except RunFailed as failure:
        sketch = None
        warnings.append(f"The model fails at the means of its inputs: {failure}.")
    write_arrays(
        folder / "fields.npz",
        {
            "summary": summary,
            "fields": {name: encode_field(field) for name, field in problem.fields.items()},
            "pictures": pictures,
            "sketch": sketch and asdict(sketch),
            "locations": problem.model.locations(),
            "warnings": warnings,
        },
    )
