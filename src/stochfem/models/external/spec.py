"""What the `python` and `command` models share: a time limit, cores, watched files, a mesh, and fields at points."""

from abc import abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import AfterValidator, Field, ValidationInfo

from stochfem.core.arrays import AXES, Array, Quantity
from stochfem.core.assumptions import Unchecked
from stochfem.core.errors import InputError, RunFailed, RunLimits, suggest, within
from stochfem.core.schema_blocks import Count, Number, Positive, Section, Text, one_or_more, study_folder
from stochfem.models.base import Model, ModelSpec, Variables
from stochfem.models.external.tracing.nearby import nearby_uses
from stochfem.models.external.tracing.paths import is_of_the_machine, located, matches
from stochfem.models.external.tracing.programs import SCRIPTS
from stochfem.models.external.tracing.references import paths_in, text_of, uses_own_name
from stochfem.models.external.tracing.uses import FileUse
from stochfem.models.external.tracing.watcher import Observed, Watcher
from stochfem.models.own_mesh import NodesOrCells, OwnMeshSpec
from stochfem.models.protocols import HasGradients, ReadsFieldsAtPoints
from stochfem.models.sample import EvaluationPoints, Gradient, Sample, derivative_key
from stochfem.readers.tables import read_table
from stochfem.readers.text_digests import TableFile


class Points(Section):
    """Written in short as the list of points, as the file's name, or as `cells` or `nodes`."""

    noun: ClassVar[str] = "a set of points"

    at: Annotated[list[Annotated[list[Number], one_or_more(float)]], Field(min_length=1)] | None = None
    file: TableFile | None = None
    """A table with a column for each of the field's axes: x, y, z."""
    mesh: NodesOrCells | None = None
    """The nodes of the model's mesh, or the centres of its cells."""

    @classmethod
    def expand(cls, data: Any) -> Any:
        """Return the full form of the section for a bare list of points, a bare file name, `cells` or `nodes`."""
        if isinstance(data, list):
            return {"at": data}
        if isinstance(data, str):
            return {"mesh" if data in ("cells", "nodes") else "file": data}
        return data

    def _coordinates_in_file(self, axes: list[int] | None) -> Array:
        """Return the table's columns for these axes, or for as many of x, y and z as it has."""
        names = [AXES[axis] for axis in axes or range(3)]
        table = read_table(
            self.file or Path(),
            dict(zip(names, names, strict=True)),
            optional=() if axes else "yz",
            remedy=lambda *_: "rename it",
        )
        return np.column_stack(list(table.columns.values()))

    def _listed_coordinates(self, axes: list[int] | None) -> Array:
        """Return the points under `at`, or raise an InputError if their numbers of coordinates do not fit."""
        lengths = {len(point) for point in self.at or [[]]}
        allowed = {len(axes)} if axes else {1, 2, 3}
        if len(lengths) > 1 or not lengths <= allowed:
            count = len(axes) if axes else "the same number of"
            raise InputError(f"give each point {count} coordinates, as the field has")
        return np.array(self.at)

    def sites(self, axes: list[int] | None, of_mesh: Array | None) -> EvaluationPoints:
        """Return the points with all three coordinates, which are zero along the axes that were not given.

        `of_mesh` holds the nodes or the cell centres, if the section names those.
        """
        source = self.one_of("at", "file", *self.given("mesh"))
        if of_mesh is not None:
            coordinates = of_mesh
            axes = None
        else:
            coordinates = self._coordinates_in_file(axes) if source == "file" else self._listed_coordinates(axes)
        points = np.zeros((len(coordinates), 3))
        points[:, axes or list(range(coordinates.shape[1]))] = coordinates
        return EvaluationPoints(points)


class PointsSpec(ModelSpec, ReadsFieldsAtPoints):
    """A model that may take its fields at points that the study names."""

    points: dict[Text, Points] = Field(default_factory=dict)

    def check_names(self, variables: Variables) -> None:
        """Raise an InputError if `points` has an entry for something that is not a field."""
        for name in self.points:
            if name not in variables.field_axes:
                raise InputError(f"'{name}' is not a field; {suggest(name, variables.field_axes)}", "points", name)

    def points_of_mesh(self, on: NodesOrCells) -> Array | None:
        """Return the nodes or the cell centres of the model's mesh, or None if it has none."""
        return None

    def default_axes(self) -> list[int] | None:
        """Return the axes of a field that does not state them, or None if the model has no mesh to give them."""
        return None

    def point_files(self) -> list[Path]:
        """Return the table files from which points are read."""
        return [points.file for points in self.points.values() if points.file]

    def sites(self, variables: Variables) -> dict[str, EvaluationPoints]:
        """Return for each field the points at which the model takes its values."""
        sites = {}
        for name, points in self.points.items():
            of_mesh = self.points_of_mesh(points.mesh) if points.mesh else None
            axes = variables.field_axes[name] or (None if points.mesh else self.default_axes())
            with within("points", name):
                if points.mesh and of_mesh is None:
                    remedy = "add 'mesh' to the model, or list" if isinstance(self, RunsUserCode) else "list"
                    raise InputError(f"the model has no mesh, and so no {points.mesh}; {remedy} the points")
                sites[name] = points.sites(axes, of_mesh)
        return sites


def _full_pattern(pattern: str, info: ValidationInfo) -> str:
    """Return a pattern of file names as a full path, which starts from the study's folder if it is relative."""
    return str(located(study_folder(info) / Path(pattern).expanduser()))


class RunsUserCode(PointsSpec):
    """The protocol of the settings of a model that runs the user's own code, whose files must be watched."""

    # Whether the code runs in the Python that runs stochfem, and so uses the same installed libraries.
    runs_in_this_python: ClassVar[bool] = False
    # The keys that only say how the files of a finished run are read.
    reading_keys: ClassVar[tuple[str, ...]] = ()
    # The keys that say how a run is made, and change no result.
    running_keys: ClassVar[tuple[str, ...]] = ("timeout", "retries", "cores", "unwatched")

    mesh: OwnMeshSpec | None = None
    """The model's mesh, which is the default domain of the fields."""
    maps: dict[Text, NodesOrCells] = Field(default_factory=dict)
    """The outputs that have a value for each node or for each cell of the mesh."""
    timeout: Positive | None = None
    """Seconds after which a run is ended, with every process that it started."""
    retries: Annotated[int, Field(ge=0, le=100)] = 0
    """Further attempts at a run that fails."""
    cores: Count = 1
    """The cores that one run uses."""
    unwatched: Annotated[list[Annotated[Text, AfterValidator(_full_pattern)]], one_or_more(str)] = []  # noqa: RUF012
    """Files, folders or patterns whose changes do not matter to the results, so that they draw no caution."""

    def identity(self) -> dict[str, Any]:
        """Return the settings that decide the results, without those that only say how a run is made."""
        return {key: value for key, value in super().identity().items() if key not in self.running_keys}

    def shared_folder(self) -> Path | None:
        """Return the working folder that parallel runs share, or None if each run has a folder of its own."""
        return None

    def copied_paths(self) -> list[Path]:
        """Return the files and folders that are copied into each run's folder."""
        return []

    def limits(self, timed_out: bool) -> RunLimits:
        """Return the limits to keep with a failed run."""
        return RunLimits(self.timeout if timed_out else None, self.retries)

    def may_succeed_after(self, limits: RunLimits) -> bool:
        """Return whether these settings give a run more time or more retries than the `limits` it failed under."""
        has_more_time = limits.timeout is not None and (self.timeout is None or self.timeout > limits.timeout)
        return has_more_time or self.retries > limits.retries

    @abstractmethod
    def predicted_uses(self, guess: bool = False) -> list[FileUse]:
        """Return the files and software that a run is sure to use, as far as that shows without making one.

        With `guess`, add what the source text suggests that it may use besides.
        """

    @abstractmethod
    def entry_files(self) -> list[Path]:
        """Return the user's files that a run starts in place, such as a script. Moved, they may find other data."""

    @abstractmethod
    def source_texts(self) -> list[str]:
        """Return the text of the code and the decks that the study names."""

    @abstractmethod
    def may_be_untraced(self) -> bool:
        """Return whether the text alone suggests that a run reads files in another process or in compiled code."""

    def mentioned_paths(self, with_relative: bool = True) -> list[Path]:
        """Return the user's files and folders elsewhere that the model's text mentions."""
        origin = self.entry_files()
        folder = origin[0].parent if origin else Path("/")
        start = folder if origin and with_relative else None
        texts = self.source_texts()
        if origin:
            source = "\n".join(texts)
            scripts = [path for path in sorted(folder.glob("*")) if path.suffix in SCRIPTS and path.name in source]
            texts += [text_of(path) for path in scripts if path.is_file()]
        paths = [path for text in texts for path in paths_in(text, start)]
        return [path for path in map(located, dict.fromkeys(paths)) if not is_of_the_machine(path, folder)]

    def uses_own_name(self) -> bool:
        """Return whether the results may depend on the name of the model's file or folder."""
        return any(map(uses_own_name, self.source_texts()))

    def nearby(self, home: Path) -> list[FileUse]:
        """Return the present state of the files near the model, and near its study in the folder `home`."""
        places = [*(path.parent for path in self.entry_files()), home, *self.mentioned_paths()]
        uses = nearby_uses(list(dict.fromkeys(places)), "\n".join(self.source_texts()))
        return [use for use in self.without_keyed_files(uses) if not matches(use.path, self.unwatched)]

    @abstractmethod
    def without_keyed_files(self, uses: list[FileUse]) -> list[FileUse]:
        """Return the uses without those of the files that the key of the runs covers already."""

    def check_names(self, variables: Variables) -> None:
        """Raise an InputError if `points` names something that is no field, or `maps` something that is no output."""
        super().check_names(variables)
        for name in self.maps:
            if name not in self.output_names:
                raise InputError(f"'{name}' is not an output; {suggest(name, self.output_names)}", "maps", name)
        if self.maps and self.mesh is None:
            raise InputError("a map lies on a mesh; add 'mesh' to the model, or remove this key", "maps")

    def unchecked_assumptions(self) -> list[Unchecked]:
        """Return what this model takes to be true and cannot check."""
        return [Unchecked.CONVERGED_SOLVER, Unchecked.UNCHANGED_SURROUNDINGS]


def run_settings(spec: ModelSpec) -> dict[str, Any]:
    """Return those of a model's `timeout`, `retries`, `cores` and `unwatched` that are not at their defaults."""
    if not isinstance(spec, RunsUserCode):
        return {}
    fields = type(spec).model_fields
    return {key: getattr(spec, key) for key in spec.running_keys if getattr(spec, key) != fields[key].default}


def with_run_settings(spec: ModelSpec, settings: Mapping[str, Any]) -> ModelSpec:
    """Return the same model with these settings for running it, and the other such settings at their defaults."""
    if not isinstance(spec, RunsUserCode):
        return spec
    defaults = {key: type(spec).model_fields[key].default for key in spec.running_keys}
    return spec.model_copy(update={**defaults, **settings})


class UserCodeModel(Model, HasGradients):
    """The protocol of a model that was built from `RunsUserCode` settings."""

    watcher: Watcher
    # Whether the code takes a seed, and so has random numbers of its own.
    has_noise = False

    def require_runnable(self) -> None:
        """Raise an InputError if this machine cannot run the model. Stored runs need no such check."""

    def close(self) -> None:
        """End any process that the model keeps between its runs."""

    @abstractmethod
    def unused_inputs(self, names: list[str]) -> list[str]:
        """Return those of these inputs and fields that are sure not to reach the user's code."""

    @abstractmethod
    def observed(self) -> Observed:
        """Return the files that the model's runs have used and changed since the last call."""


def gradients_from_results(
    results: Mapping[str, Any],
    outputs: list[str],
    variables: Variables,
    sites: dict[str, EvaluationPoints],
    sample: Sample,
) -> dict[str, Gradient]:
    """Return the gradient of each scalar output, from the derivatives such as dy/dE among a run's results.

    An output that lacks its derivative by any random input or field is left out.
    """
    names = [name for name in (*variables.input_names, *sites) if name not in variables.constants]
    gradients = {}
    for output in outputs:
        derivatives = {name: results.get(derivative_key(output, name)) for name in names}
        is_complete = all(isinstance(derivative, np.ndarray | float) for derivative in derivatives.values())
        if np.size(results[output]) != 1 or not is_complete:
            continue
        gradient = Gradient(sample)
        for name, derivative in derivatives.items():
            values = np.ravel(np.asarray(derivative))
            count = len(sites[name].points) if name in sites else 1
            if len(values) != count:
                raise RunFailed(
                    f"{derivative_key(output, name)} has {len(values)} values, and must have {count}", every_run=True
                )
            if name in sites:
                gradient.add_field(sites[name], name, values)
            else:
                gradient.add_named(name, values[0])
        gradients[output] = gradient
    return gradients


def values_at_sites(sites: dict[str, EvaluationPoints], sample: Sample) -> dict[str, Quantity]:
    """Return a sample's inputs by name, together with each field's values at its points."""
    return dict(sample.values) | {name: points.field_values(name, sample) for name, points in sites.items()}
