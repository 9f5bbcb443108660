"""The models that solve or average a cell at each Gauss point."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np

from fenics_micromorph.bloch.buckling import cell_for, with_modes
from fenics_micromorph.common.aliases import Location
from fenics_micromorph.common.errors import InputError, choice, plane_only, positive
from fenics_micromorph.common.progress import doing
from fenics_micromorph.common.recipes import Memo, as_now, described
from fenics_micromorph.element.law import checked_element
from fenics_micromorph.fem.solid import Materials, laws_by_group
from fenics_micromorph.geometry.cells.cell import Cell, checked_cell
from fenics_micromorph.geometry.cells.deferred import is_sketching, sketching
from fenics_micromorph.kinematics import THEORIES
from fenics_micromorph.kinematics.window import ORTHOGONALITIES
from fenics_micromorph.micro.meshed import BACKENDS, MeshedCell
from fenics_micromorph.micro.model import AveragedModel, CellModel
from fenics_micromorph.models.base import Model, chosen_element, core_of, maker_of, remade
from fenics_micromorph.surrogate.model import FittedModel, stored_element


@dataclass(frozen=True)
class Response:
    """A cell's stable state at one q.

    Attributes:
        energy: Ψ, for each unit of the cell's whole area or volume.
        stress: ∂Ψ/∂q, laid out as q.
        tangent: ∂²Ψ/∂q².
        P1: ∂Ψ/∂H, shape (d, d).
        P2: ∂Ψ/∂v_k, shape (modes,).
        P3: ∂Ψ/∂∇v_k, shape (modes, d).
    """

    energy: float
    stress: np.ndarray
    tangent: np.ndarray
    P1: np.ndarray
    P2: np.ndarray
    P3: np.ndarray


class _Homogenized(Model[CellModel]):
    def response(self, q: Any) -> Response:
        """The stable state at q, reached from rest.

        Args:
            q: H by rows, then (v, ∂v/∂X1, ∂v/∂X2) for each mode; and ∂v/∂X3 in three dimensions.
        """
        own = self._core.kinematics
        kinematics = dataclasses.replace(own, given=own.loaded)
        if graded := self._core.setting.graded:
            raise InputError(f"a graded model has no one response: give {graded[0]} a number")
        try:
            row = np.array(q, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"q = {q!r} must be {kinematics.size} numbers") from error
        if row.shape != (kinematics.size,) or not np.isfinite(row).all():
            raise InputError(f"q = {q!r} must be {kinematics.size} finite numbers")
        with doing("solving the cell"):
            at = self._core.response(np.pad(row, (0, len(own.design)))[None])
        stress, tangent = at.stress[0, : len(row)], at.tangent[0, : len(row), : len(row)]
        return Response(float(at.energy[0]), stress, tangent, *kinematics.split(stress))


def _maker(
    kind: type[CellModel], name: str, cell: Cell, material: Materials, backend: str, **options: Any
) -> Callable[..., CellModel]:
    """What makes the internal model for an element. The modes that it finds are pickled with it."""
    material = as_now(material)
    patterned = Memo(partial(with_modes, cell, material))
    return partial(_cell_model, kind, name, cell, material, backend, patterned, **options)


@doing("preparing the cell")
def _cell_model(
    kind: type[CellModel],
    name: str,
    cell: Cell,
    material: Materials,
    backend: str,
    patterned: Callable[[str], Cell],
    element: str,
    theory: str = "window",
    orthogonality: str = "mode",
    turning: bool = False,
    contact: bool = False,
    modal: bool = True,
) -> CellModel:
    backend, cell = choice("backend", backend, BACKENDS), cell_for(cell, element)
    kinematics = THEORIES[choice("kinematics", theory, THEORIES)](
        cell.dimension,
        0,
        cell.size,
        choice("orthogonality", orthogonality, ORTHOGONALITIES),
        bool(turning),
    )
    if contact:
        plane_only("contact=True", cell.dimension, "a run warns once the voids' walls cross")
    if turning:
        plane_only("turning=True", cell.dimension)
    laws = laws_by_group(material, cell.mesh.group_names, cell.dimension, element, kind.relaxes)
    if turning and not all(law.objective for law in laws):
        raise InputError(
            "turning=True needs an objective material, with ψ(R F) = ψ(F) for every rotation R"
        )
    # Finding modes takes a while, so all else is checked first.
    cell = patterned(element) if modal else dataclasses.replace(cell, modes=())
    kinematics = dataclasses.replace(kinematics, modes=len(cell.modes), spacing=cell.size)
    meshed = MeshedCell(cell, laws, kinematics.windowed, backend, bool(contact), kind.relaxes)
    return kind(name, meshed, meshed.solver(kinematics))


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
        contact: Whether the holes' walls push back, with no friction, once they touch.
        element: "mixed" does not lock. "plain" takes the law at every quadrature point, on
            coarser default meshes, and is several per cent too stiff. The default is "mixed",
            but a run that is resumed keeps its own.
    """

    @described
    def __init__(
        self,
        cell: Cell,
        material: Materials,
        orthogonality: str = "mode",
        backend: str = "batched",
        *,
        turning: bool = False,
        kinematics: str = "window",
        contact: bool = False,
        element: str | None = None,
    ) -> None:
        make = _maker(CellModel, "micromorphic", cell, material, backend, theory=kinematics)
        make = partial(make, orthogonality=orthogonality, turning=turning, contact=contact)
        super().__init__(make, element)


class ClosedForm(_Homogenized):
    """The closed-form model, with w = 0: section 4 of the paper. See `Micromorphic`."""

    @described
    def __init__(
        self,
        cell: Cell,
        material: Materials,
        *,
        backend: str = "batched",
        turning: bool = False,
        element: str | None = None,
    ) -> None:
        plane_only("the closed-form model", checked_cell(cell).dimension, "use Micromorphic")
        make = _maker(AveragedModel, "closed-form", cell, material, backend, turning=turning)
        super().__init__(make, element)


class FirstOrder(_Homogenized):
    """Classical FE², with a periodic w and no modes. The cell buckles on its own."""

    @described
    def __init__(
        self,
        cell: Cell,
        material: Materials,
        *,
        backend: str = "batched",
        contact: bool = False,
        element: str | None = None,
    ) -> None:
        make = _maker(
            CellModel, "first-order", cell, material, backend, contact=contact, modal=False
        )
        super().__init__(make, element)


@doing("preparing the surrogate")
def _fitted(model: _Homogenized, tolerance: float, element: str) -> FittedModel:
    return FittedModel(core_of(model, element), tolerance)


class Surrogate(_Homogenized):
    """A model whose cell solves are replaced by fitted energies, as far as they prove accurate.

    It learns in every run, and keeps what it has learnt for the next. `response` always solves
    the cell, since a single state could not be checked for less.

    Args:
        model: A `Micromorphic` or `FirstOrder` model.
        tolerance: The largest relative error of a cell's stresses that a check lets pass.
        file: A file that `save` wrote for the same cell, modes and material, to start from.
        element: By default that which the model names, or else that which made the file.
    """

    _core: FittedModel

    @described
    def __init__(
        self,
        model: Micromorphic | FirstOrder,
        tolerance: float = 0.01,
        *,
        file: Location | None = None,
        element: str | None = None,
    ) -> None:
        if not isinstance(model, Micromorphic | FirstOrder):
            raise InputError("a surrogate stands in for a Micromorphic or a FirstOrder model")
        if positive("tolerance", tolerance) >= 1:
            raise InputError(f"tolerance = {tolerance!r} must be below 1: write 1 % as 0.01")
        named = chosen_element(model)
        if named and checked_element(element) not in (None, named):
            raise InputError(f"element = {element!r} differs from the model's, which is {named!r}")
        element = element or named
        super().__init__(partial(_fitted, model, float(tolerance)), element)
        if is_sketching():
            if file is not None:
                raise InputError("a surrogate's file holds one cell, so a design cannot use it")
            return
        self._learner = self._core
        # The file is opened last, since another rank may only just have saved it.
        if file is not None:
            self._element = self._element or stored_element(Path(file))
            self._core = self._under(self._element)
            self._core.load(Path(file))

    def __getstate__(self) -> dict[str, Any]:
        cores = cast(dict[tuple[str], FittedModel], self._make.values)
        learnt = {element: core.learnt() for (element,), core in cores.items()}
        return super().__getstate__() | {
            "learnt": learnt,
            "_learner": self._learner.description["element"],
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        learnt, last = state.pop("learnt"), state.pop("_learner")
        super().__setstate__(state)
        for element, states in learnt.items():
            self._under(element).recall(states)
        self._under(last)

    def _under(self, element: str) -> FittedModel:
        self._learner = cast(FittedModel, super()._under(element))
        return self._learner

    def save(self, path: Location) -> None:
        """Write the solved states, from the first of the ranks that learnt them."""
        self._learner.save(Path(path))


@dataclass(frozen=True)
class Sketch:
    """What a homogenized model was given.

    Attributes:
        model: The model itself, or that which a surrogate stands in for.
        cell: The user's. It may not have been meshed.
        material: The user's.
        options: All else, to compare.
        tolerance: A surrogate's.
        element: The user's choice, if any.
    """

    model: _Homogenized
    cell: Cell
    material: Materials
    options: dict[str, Any]
    tolerance: float | None
    element: str | None

    @property
    def contact(self) -> bool:
        """Whether the walls are kept apart."""
        return bool(self.options.get("contact"))

    def core(self, element: str) -> CellModel:
        """The internal model, with full cells."""
        return core_of(self.model, element)

    def without_modes(self) -> "Sketch":
        """The same cell and material, in a model that searches for nothing."""
        with sketching():
            return sketch_of(FirstOrder(self.cell, self.material, element=self.element))

    def remade(self, make: Callable[[str], CellModel], call: str) -> _Homogenized:
        """The same kind of model, around other internal ones."""
        model: Any = remade(self.model, make, call, self.element)
        return model if self.tolerance is None else Surrogate(model, self.tolerance)


def sketch_of(model: object) -> Sketch:
    """That of a family's model."""
    made: Any = maker_of(model) if isinstance(model, _Homogenized) else None
    if not isinstance(model, _Homogenized) or made.func not in (_cell_model, _fitted):
        raise InputError(
            f"the family gives {model!r}, and must give a Micromorphic, FirstOrder, ClosedForm or "
            "Surrogate that it has made itself. For the DNS of a design, use design.resolved(...)"
        )
    element = chosen_element(model)
    if isinstance(model, Surrogate):
        inner, tolerance = sketch_of(made.args[0]), made.args[1]
        options = inner.options | {"tolerance": tolerance, "element": element}
        return dataclasses.replace(inner, options=options, tolerance=tolerance, element=element)
    _, name, cell, material, backend, _ = made.args
    options = made.keywords | {"name": name, "backend": backend, "element": element}
    return Sketch(model, cell, material, options, None, element)
