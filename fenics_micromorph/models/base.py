"""What all public models share, and how one or several become a simulation."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any

from fenics_micromorph.errors import InputError
from fenics_micromorph.fem.law import MIXED, checked_element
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

    Args:
        make: Makes the internal model for an element.
        simulation: Makes the simulation of such models.
        element: The user's choice, if any.

    Attributes:
        cell: The cell, with the modes in use.
    """

    def __init__(
        self,
        make: Callable[[str], Core],
        simulation: Callable[[Regional[Core], Job], Simulation],
        element: str | None,
    ) -> None:
        self._make: Callable[[str], Core] = functools.cache(make)
        self._simulation: Callable[[Regional[Core], Job], Simulation] = simulation
        self._element = checked_element(element)
        self._core: Core = self._make(self._element or MIXED)
        self.cell: Cell = self._core.cell

    def _under(self, element: str) -> Core:
        """The internal model that a run with this element takes."""
        return self._make(element)


class Solid:
    """A region with no microstructure, beside regions under any method.

    Args:
        material: A function F -> UFL scalar.
        element: "mixed" or "plain"; by default that of the other regions.
    """

    def __init__(self, material: Material, *, element: str | None = None) -> None:
        self._element = checked_element(element)
        self._laws = functools.cache(functools.partial(laws_by_group, material, ("solid",)))
        # Any law can be read in the plane, so its faults show at once.
        self._laws(2, self._element or MIXED)


type Models = Model | Mapping[str, Model | Solid]


def core_of(model: Model, element: str | None = None) -> Any:
    """The internal model, for its own element or for another."""
    return model._under(element) if element else model._core


def chosen_element(models: Models) -> str | None:
    """The element that the user has named, if any."""
    chosen = {model._element for model in _listed(models)} - {None}
    if len(chosen) > 1:
        raise InputError('the regions must all have element="plain", or none of them')
    return next(iter(chosen), None)


def regional_cores(models: Models, stored: str | None = None) -> Regional:
    """The internal models, by region. The one with the finest microstructure leads.

    Unless the user has named an element, they take the `stored` one, of a run that they resume.
    """
    leader = _leader(models)
    element = chosen_element(models) or stored or MIXED
    main = leader._under(element)
    if not isinstance(models, Mapping):
        return Regional(main)
    cores = {
        id(model): _solid_like(main, model._laws(main.cell.dimension, element))
        if isinstance(model, Solid)
        else model._under(element)
        for model in {id(model): model for model in models.values()}.values()
    }
    return Regional(main, {str(name): cores[id(model)] for name, model in models.items()})


def simulation_of(models: Models, job: Job, stored: str | None = None) -> Simulation:
    """The model of a specimen, at rest. See `regional_cores`."""
    regional = regional_cores(models, stored)
    if job.specimen.kind == "infinite" and isinstance(regional.main, ResolvedModel):
        return Homogenized(regional.changed(_periodic), job)
    return _leader(models)._simulation(regional, job)


def _listed(models: Models) -> list[Model | Solid]:
    return list(models.values()) if isinstance(models, Mapping) else [models]


def _leader(models: Models) -> Model:
    given = _listed(models)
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
