"""A case: its [method] table, and the objects that all its tables describe."""

# Pydantic copies mutable defaults.
# ruff: noqa: RUF012

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import ConfigDict, Field

import fenics_micromorph as fm
from fenics_micromorph import limits
from fenics_micromorph.cli import schema
from fenics_micromorph.cli.cell_table import AnyCell
from fenics_micromorph.cli.load_table import AnyLoad
from fenics_micromorph.cli.material_table import AnyMaterial
from fenics_micromorph.cli.specimen_table import AnySpecimen
from fenics_micromorph.errors import InputError, count
from fenics_micromorph.fem.solid import Materials
from fenics_micromorph.geometry.cells.cell import Cell
from fenics_micromorph.geometry.specimens.specimen import Specimen
from fenics_micromorph.kinematics import THEORIES
from fenics_micromorph.kinematics.window import ORTHOGONALITIES
from fenics_micromorph.loads.loading import Loading
from fenics_micromorph.micro.buckling import Buckling
from fenics_micromorph.micro.model import BACKENDS
from fenics_micromorph.models import Model
from fenics_micromorph.solvers.path import CORRECTORS

METHODS = ("micromorphic", "closed-form", "first-order", "surrogate", "dns", "ensemble")


class _Method(schema.Table):
    """Every method takes every key, so that `name` alone changes the method."""

    name: Annotated[str, schema.one_of(*METHODS)] = "micromorphic"
    kinematics: Annotated[str, schema.one_of(*THEORIES)] = "window"
    orthogonality: Annotated[str, schema.one_of(*ORTHOGONALITIES)] = "mode"
    backend: Annotated[str, schema.one_of(*BACKENDS)] = "batched"
    turning: schema.Switch = False
    solver: Annotated[str, schema.one_of(*CORRECTORS)] = "newton"
    shift: schema.Pair = [0.0, 0.0]
    shifts: schema.Count = 8
    tolerance: schema.Share = 0.01
    file: schema.File | None = None


@dataclass(frozen=True)
class Job:
    """What a case asks to solve, and the case with its defaults filled in, as plain data."""

    model: Model
    specimen: Specimen
    load: Loading
    case: dict[str, Any]


class Case(schema.Table):
    """A validated case file."""

    model_config = ConfigDict(validate_default=True)

    cell: AnyCell = Field(default_factory=dict)  # type: ignore[assignment]
    material: AnyMaterial = Field(default_factory=dict)  # type: ignore[assignment]
    specimen: AnySpecimen = Field(default_factory=dict)  # type: ignore[assignment]
    load: AnyLoad = Field(default_factory=dict)  # type: ignore[assignment]
    method: _Method = Field(default_factory=dict)  # type: ignore[assignment]

    def build(self) -> Job:
        """Make the model, the specimen and the load. What is quick to refuse comes first."""
        with _table("method"):
            count("shifts", self.method.shifts, limits.SHIFTS)
        with _table("load"):
            load = self.load.build()
            load.loads(self.load.steps)
        with _table("specimen"):
            specimen = self.specimen.build()
        cell, material = self._microstructure()
        resolved = self.model_dump()
        resolved["cell"]["mesh_size"] = self.cell.mesh_size or cell.mesh_size
        return Job(self._model(cell, material), specimen, load, resolved)

    def find_modes(self) -> Buckling:
        """How the case's microstructure first buckles."""
        return fm.find_modes(*self._microstructure(), direction=self.cell.direction)

    def _microstructure(self) -> tuple[Cell, Materials]:
        with _table("material"):
            material = self.material.build()
        with _table("cell"):
            return self.cell.build(), material

    def _model(self, cell: Cell, material: Materials) -> Model:
        method, mesh_size = self.method, self.cell.mesh_size
        if method.name == "dns":
            return fm.DNS(cell, material, shift=method.shift, mesh_size=mesh_size)
        if method.name == "ensemble":
            return fm.Ensemble(cell, material, shifts=method.shifts, mesh_size=mesh_size)
        if method.name == "first-order":
            return fm.FirstOrder(cell, material, backend=method.backend)
        if self.cell.modes == "auto":
            buckling = fm.find_modes(cell, material, direction=self.cell.direction)
            if buckling.cell is None:
                raise InputError(
                    f"[cell] modes = 'auto' found no pattern. {buckling} "
                    "Try another direction, or the first-order method."
                )
            cell = buckling.cell
        if method.name == "closed-form":
            return fm.ClosedForm(cell, material, backend=method.backend, turning=method.turning)
        model = fm.Micromorphic(
            cell,
            material,
            method.orthogonality,
            method.backend,
            turning=method.turning,
            kinematics=method.kinematics,
        )
        if method.name == "surrogate":
            return fm.Surrogate(model, method.tolerance, file=method.file)
        return model


@contextlib.contextmanager
def _table(name: str) -> Iterator[None]:
    """Name the table in any error about its values."""
    try:
        yield
    except InputError as error:
        raise InputError(f"[{name}] {error}") from None
