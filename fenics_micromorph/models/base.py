"""What all public models share, and how one or several become a simulation."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any

from fenics_micromorph.errors import InputError
from fenics_micromorph.fem.solid import Law, Material, laws_by_group
from fenics_micromorph.geometry.cells.builtin import square_cell
from fenics_micromorph.geometry.cells.cell import Cell
from fenics_micromorph.geometry.cells.cubic import cubic_cell
from fenics_micromorph.kinematics.window import Window
from fenics_micromorph.macro.simulation import Homogenized
from fenics_micromorph.micro.model import AveragedModel, CellModel
from fenics_micromorph.regional import Regional
from fenics_micromorph.resolved.dns import ResolvedModel
from fenics_micromorph.simulation import Job, Simulation


class Model[Core: (CellModel, ResolvedModel)]:
    """What all models share.

    Attributes:
        cell: The cell, with the modes in use.
    """

    def __init__(self, core: Core, simulation: Callable[[Regional[Core], Job], Simulation]) -> None:
        self._core: Core = core
        self._simulation: Callable[[Regional[Core], Job], Simulation] = simulation
        self.cell: Cell = core.cell


class Solid:
    """A region with no microstructure, beside regions under any method.

    Args:
        material: A function F -> UFL scalar.
    """

    def __init__(self, material: Material) -> None:
        self._laws = functools.cache(functools.partial(laws_by_group, material, ("solid",)))
        # Any law can be read in the plane, so its faults show at once.
        self._laws(2)


type Models = Model | Mapping[str, Model | Solid]


def core_of(model: Model) -> Any:
    """The internal model."""
    return model._core


def regional_cores(models: Models) -> Regional:
    """The internal models, by region. The one with the finest microstructure leads."""
    main = _leader(models)
    if not isinstance(models, Mapping):
        return Regional(main._core)
    cores = {
        id(model): _solid_like(main._core, model._laws(main.cell.dimension))
        if isinstance(model, Solid)
        else model._core
        for model in {id(model): model for model in models.values()}.values()
    }
    return Regional(main._core, {str(name): cores[id(model)] for name, model in models.items()})


def simulation_of(models: Models, job: Job) -> Simulation:
    """The model of a specimen, at rest."""
    regional = regional_cores(models)
    if job.specimen.kind == "infinite" and isinstance(regional.main, ResolvedModel):
        return Homogenized(regional.changed(_periodic), job)
    return _leader(models)._simulation(regional, job)


def _leader(models: Models) -> Model:
    given = list(models.values()) if isinstance(models, Mapping) else [models]
    patterned = [model for model in given if isinstance(model, Model)]
    if not patterned or not all(isinstance(model, Model | Solid) for model in given):
        raise InputError(
            f"model = {models!r} must be a model, such as Micromorphic(...); or a dictionary of "
            "models and Solid(...) by region, with at least one model"
        )
    if len({model._simulation for model in patterned}) > 1:
        raise InputError("the regions must all be homogenized, all a DNS, or all an ensemble")
    if len({model.cell.dimension for model in patterned}) > 1:
        raise InputError("the regions' cells must all have two dimensions, or all three")
    if (
        len({model._core.contact for model in patterned if isinstance(model._core, ResolvedModel)})
        > 1
    ):
        raise InputError("a resolved specimen has contact=True in all its regions, or in none")
    return min(patterned, key=lambda model: model.cell.size)


def _solid_like(core: CellModel | ResolvedModel, laws: list[Law]) -> CellModel | ResolvedModel:
    """A plain solid, as a cell with no holes under another region's method."""
    make = square_cell if core.cell.dimension == 2 else cubic_cell
    cell = make(core.cell.size, 0.0, mesh_size=core.cell.size, modes="none")
    if isinstance(core, ResolvedModel):
        cell = dataclasses.replace(cell, mesh_size=core.mesh_size)
        return ResolvedModel(
            cell, laws, core.mesh_size, lambda: None, shifts=core.shifts, backend=core.backend
        )
    return AveragedModel("solid", cell, laws, Window(cell.dimension, 0, cell.size), "batched")


def _periodic(core: ResolvedModel) -> CellModel:
    """A resolved medium without end is one period of its pattern, which buckles on its own."""
    if core.variation:
        raise InputError(
            "infinite() repeats one period, so its holes cannot vary: "
            "use hole_scale and the scatters on a rectangle, which may be periodic"
        )
    cell = dataclasses.replace(core.pattern() or core.cell, modes=())
    if core.mesh_size != core.cell.mesh_size:
        raise InputError(
            "on infinite() a DNS solves the cell's own mesh: give mesh_size to the cell"
        )
    return CellModel(
        "dns", cell, core.laws, Window(cell.dimension, 0, cell.size), core.backend, core.contact
    )
