"""The models as users see them. Each checks its arguments, and holds an internal model."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fenics_micromorph import limits
from fenics_micromorph.aliases import Location
from fenics_micromorph.errors import InputError, choice, count, finite, positive
from fenics_micromorph.fem.solid import Law, Material, Materials, laws_by_group
from fenics_micromorph.geometry.cells.builtin import square_cell
from fenics_micromorph.geometry.cells.cell import Cell, checked_cell
from fenics_micromorph.geometry.variation import checked_variation
from fenics_micromorph.kinematics import THEORIES
from fenics_micromorph.kinematics.window import ORTHOGONALITIES, Window
from fenics_micromorph.macro.simulation import Homogenized
from fenics_micromorph.micro.buckling import pattern_cell, with_modes
from fenics_micromorph.micro.model import BACKENDS, AveragedModel, CellModel
from fenics_micromorph.regional import Regional
from fenics_micromorph.resolved.dns import Resolved, ResolvedModel
from fenics_micromorph.resolved.ensemble import Realisations
from fenics_micromorph.simulation import Job, Simulation
from fenics_micromorph.surrogate.model import FittedModel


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
        self._laws = laws_by_group(material, ("solid",))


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
        id(model): _solid_like(main._core, model._laws) if isinstance(model, Solid) else model._core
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
    return min(patterned, key=lambda model: model.cell.size)


def _solid_like(core: CellModel | ResolvedModel, laws: list[Law]) -> CellModel | ResolvedModel:
    """A plain solid, as a cell with no holes under another region's method."""
    cell = square_cell(core.cell.size, 0.0, mesh_size=core.cell.size, modes="none")
    if isinstance(core, ResolvedModel):
        cell = dataclasses.replace(cell, mesh_size=core.mesh_size)
        return ResolvedModel(cell, laws, core.mesh_size, lambda: None, shifts=core.shifts)
    return AveragedModel("solid", cell, laws, Window(len(cell.lattice), 0, cell.size), "batched")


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
    return CellModel("dns", cell, core.laws, Window(len(cell.lattice), 0, cell.size), "batched")


@dataclass(frozen=True)
class Response:
    """A cell's stable state at one q.

    Attributes:
        energy: Ψ, for each unit of the cell's whole area.
        stress: ∂Ψ/∂q, laid out as q.
        tangent: ∂²Ψ/∂q².
        P1: ∂Ψ/∂H, shape (2, 2).
        P2: ∂Ψ/∂v_k, shape (modes,).
        P3: ∂Ψ/∂∇v_k, shape (modes, 2).
    """

    energy: float
    stress: np.ndarray
    tangent: np.ndarray
    P1: np.ndarray
    P2: np.ndarray
    P3: np.ndarray


class _Homogenized(Model[CellModel]):
    def __init__(self, core: CellModel) -> None:
        super().__init__(core, Homogenized)

    def response(self, q: Any) -> Response:
        """The stable state at q, reached from rest.

        Args:
            q: (H11, H12, H21, H22), then (v, ∂v/∂X1, ∂v/∂X2) for each mode.
        """
        kinematics = self._core.kinematics
        try:
            row = np.array(q, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"q = {q!r} must be {kinematics.size} numbers") from error
        if row.shape != (kinematics.size,) or not np.isfinite(row).all():
            raise InputError(f"q = {q!r} must be {kinematics.size} finite numbers")
        at = self._core.response(row[None])
        stress = at.stress[0]
        return Response(float(at.energy[0]), stress, at.tangent[0], *kinematics.split(stress))


def _cell_model(
    kind: type[CellModel],
    name: str,
    cell: Cell,
    material: Materials,
    backend: str,
    theory: str = "window",
    orthogonality: str = "mode",
    turning: bool = False,
) -> CellModel:
    backend = choice("backend", backend, BACKENDS)
    kinematics = THEORIES[choice("kinematics", theory, THEORIES)](
        len(checked_cell(cell).lattice),
        0,
        cell.size,
        choice("orthogonality", orthogonality, ORTHOGONALITIES),
        bool(turning),
    )
    laws = laws_by_group(material, cell.mesh.group_names)
    if turning and not all(law.objective for law in laws):
        raise InputError(
            "turning=True needs an objective material, with ψ(R F) = ψ(F) for every rotation R"
        )
    # Finding modes takes a while, so all else is checked first.
    cell = with_modes(cell, material)
    kinematics = dataclasses.replace(kinematics, modes=len(cell.modes), spacing=cell.size)
    return kind(name, cell, laws, kinematics, backend)


class Micromorphic(_Homogenized):
    """Micromorphic computational homogenization: section 5 of the paper.

    Args:
        cell: The periodic cell, with its modes.
        material: A function F -> UFL scalar, or one for each of the cell's groups, by name.
        orthogonality: "mode" for ⟨w·φ⟩ = 0, or "moments" for ⟨(w·φ) X⟩ = 0 as well.
        backend: "batched", or "petsc" for plain DOLFINx and PETSc.
        turning: Whether the modes turn with the material, which makes Ψ objective.
        kinematics: "window", the paper's, varies the amplitudes across the cell. "point" does
            not, and is nearer the truth on specimens with free sides.
    """

    def __init__(
        self,
        cell: Cell,
        material: Materials,
        orthogonality: str = "mode",
        backend: str = "batched",
        *,
        turning: bool = False,
        kinematics: str = "window",
    ) -> None:
        options = (backend, kinematics, orthogonality, turning)
        super().__init__(_cell_model(CellModel, "micromorphic", cell, material, *options))


class ClosedForm(_Homogenized):
    """The closed-form model, with w = 0: section 4 of the paper. See `Micromorphic`."""

    def __init__(
        self, cell: Cell, material: Materials, *, backend: str = "batched", turning: bool = False
    ) -> None:
        super().__init__(
            _cell_model(AveragedModel, "closed-form", cell, material, backend, turning=turning)
        )


class FirstOrder(_Homogenized):
    """Classical FE², with a periodic w and no modes. The cell buckles on its own."""

    def __init__(self, cell: Cell, material: Materials, *, backend: str = "batched") -> None:
        bare = dataclasses.replace(checked_cell(cell), modes=())
        super().__init__(_cell_model(CellModel, "first-order", bare, material, backend))


class Surrogate(_Homogenized):
    """A model whose cell solves are replaced by a fitted energy, as far as that proves accurate.

    It learns in every run, and keeps what it has learnt for the next. `response` always solves
    the cell, since a single state could not be checked for less.

    Args:
        model: A `Micromorphic` or `FirstOrder` model.
        tolerance: The largest relative error of a cell's stresses that a check lets pass.
        file: A file that `save` wrote for the same cell, modes and material, to start from.
    """

    _core: FittedModel

    def __init__(
        self,
        model: Micromorphic | FirstOrder,
        tolerance: float = 0.01,
        *,
        file: Location | None = None,
    ) -> None:
        if not isinstance(model, Micromorphic | FirstOrder):
            raise InputError("a surrogate stands in for a Micromorphic or a FirstOrder model")
        if positive("tolerance", tolerance) >= 1:
            raise InputError(f"tolerance = {tolerance!r} must be below 1: write 1 % as 0.01")
        super().__init__(FittedModel(core_of(model), float(tolerance)))
        if file is not None:
            self._core.load(Path(file))

    def save(self, path: Location) -> None:
        """Write the solved states, from the first of the ranks that learnt them."""
        self._core.save(Path(path))


class DNS(Model[ResolvedModel]):
    """One resolved specimen.

    Args:
        cell: The microstructure. Its modes are not used.
        material: A function F -> UFL scalar, or one for each of the cell's groups, by name.
        shift: ζ. The specimen's point X has the material of the cell's point X + ζ.
        mesh_size: The element size; by default the cell's.
        hole_scale: A function from the holes' centres X, of shape (2, holes), to the factor by
            which each is scaled about its centre.
        size_scatter: Each hole is also scaled by a random factor within 1 ± this.
        place_scatter: Each hole is moved at random, by up to this length.
        seed: Chooses the random numbers.
    """

    def __init__(
        self,
        cell: Cell,
        material: Materials,
        *,
        shift: Sequence[float] = (0.0, 0.0),
        mesh_size: float | None = None,
        hole_scale: Callable[[np.ndarray], Any] | None = None,
        size_scatter: float = 0.0,
        place_scatter: float = 0.0,
        seed: int = 0,
    ) -> None:
        core = _resolved_model(cell, material, mesh_size)
        variation = checked_variation(hole_scale, size_scatter, place_scatter, seed)
        if np.shape(shift) != (2,):
            raise InputError(f"shift = {shift!r} must be two numbers")
        shifted = tuple(finite("shift", part) for part in shift)
        super().__init__(dataclasses.replace(core, shift=shifted, variation=variation), Resolved)


class Ensemble(Model[ResolvedModel]):
    """Resolved specimens with evenly shifted microstructures, and their average.

    Args:
        cell: The microstructure. Its modes are not used.
        material: A function F -> UFL scalar, or one for each of the cell's groups, by name.
        shifts: The number of shifts along each period of the microstructure. Those that symmetry
            makes equal are solved once: the default leaves five for the paper's strip.
        mesh_size: The element size; by default the cell's.
    """

    def __init__(
        self, cell: Cell, material: Materials, *, shifts: int = 8, mesh_size: float | None = None
    ) -> None:
        core = _resolved_model(cell, material, mesh_size)
        number = count("shifts", shifts, limits.SHIFTS)
        super().__init__(dataclasses.replace(core, shifts=number), Realisations)


def _resolved_model(cell: Cell, material: Materials, mesh_size: float | None) -> ResolvedModel:
    laws = laws_by_group(material, checked_cell(cell).mesh.group_names)
    size = cell.mesh_size if mesh_size is None else positive("mesh_size", mesh_size)
    return ResolvedModel(cell, laws, size, functools.cache(lambda: pattern_cell(cell, material)))
