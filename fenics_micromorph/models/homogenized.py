"""The models that solve or average a cell at each Gauss point."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np

from fenics_micromorph.bloch.buckling import with_modes
from fenics_micromorph.common.aliases import Location
from fenics_micromorph.common.errors import (
    InputError,
    choice,
    listening,
    plane_only,
    positive,
    warn_here,
)
from fenics_micromorph.common.progress import doing
from fenics_micromorph.common.ranking import ranked
from fenics_micromorph.common.recipes import Memo, as_now, described
from fenics_micromorph.contact.walls import can_touch
from fenics_micromorph.element.law import MIXED
from fenics_micromorph.fem.solid import Materials, laws_by_group
from fenics_micromorph.geometry.cells.cell import Cell, checked_cell
from fenics_micromorph.geometry.cells.deferred import is_sketching, sketching
from fenics_micromorph.kinematics import THEORIES
from fenics_micromorph.kinematics.window import ORTHOGONALITIES
from fenics_micromorph.macro.cell_judge import judge_of
from fenics_micromorph.micro.fitting import fitted
from fenics_micromorph.micro.meshed import BACKENDS, MeshedCell
from fenics_micromorph.micro.model import AveragedModel, CellModel
from fenics_micromorph.micro.states import Responses
from fenics_micromorph.micro.substitution import Turning
from fenics_micromorph.models.base import Model, core_of, maker_of, remade, variant_of
from fenics_micromorph.models.variant import Variant
from fenics_micromorph.surrogate.model import FittedModel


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
        """The stable state at q, reached from rest. It warns of all that a run would.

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
        core = self._core
        turning = Turning(own, np.pad(row, (0, len(own.design)))[None])
        with doing("solving the cell"), listening():
            for law in core.laws:
                law.check_constants()
            cell, branched = core.reach(turning.z)
            doubts = core.doubts() | judge_of(core).of_state(cell, branched, "on the way to this q")
        for message in ranked(doubts).values():
            warn_here(message)
        at = turning.to_q(Responses.unpack(cell.condensed, cell.decrement))
        stress, tangent = at.stress[0, : len(row)], at.tangent[0, : len(row), : len(row)]
        return Response(float(at.energy[0]), stress, tangent, *kinematics.split(stress))


def _maker(
    kind: type[CellModel], name: str, cell: Cell, material: Materials, backend: str, **options: Any
) -> Callable[..., CellModel]:
    """What makes the internal model for a variant. The modes that it finds are pickled with it."""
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
    patterned: Callable[[str, bool], Cell],
    variant: Variant,
    orthogonality: str = "mode",
    modal: bool = True,
) -> CellModel:
    backend, cell = choice("backend", backend, BACKENDS), checked_cell(cell)
    theory = THEORIES[choice("kinematics", variant.kinematics or "point", THEORIES)]
    element, contact = variant.element or MIXED, variant.has_contact(cell.dimension)
    laws = laws_by_group(material, cell.mesh.group_names, cell.dimension, element, kind.relaxes)
    turning = (variant.turning is None or bool(variant.turning)) and all(
        law.objective for law in laws
    )
    if variant.turning and not turning:
        raise InputError(
            "turning=True needs an objective material, with ψ(R F) = ψ(F) for every rotation R"
        )
    kinematics = theory(cell.dimension, 0, cell.size, orthogonality, turning)
    # Finding modes takes a while, so all else is checked first.
    cell, whole = (
        cell if modal else dataclasses.replace(cell, modes=()),
        modal and kinematics.windowed,
    )
    if isinstance(cell.modes, str):
        cell = patterned(element, whole)
    elif kind.relaxes or element != MIXED:
        cell = fitted(cell, laws, whole)
    kinematics = dataclasses.replace(kinematics, modes=len(cell.modes), spacing=cell.size)
    contact = contact and (variant.contact is not None or can_touch(cell))
    meshed = MeshedCell(cell, laws, kinematics.windowed, backend, contact, kind.relaxes)
    return kind(name, meshed, meshed.solver(kinematics))


class Micromorphic(_Homogenized):
    """Micromorphic computational homogenization.

    Section 5 of the paper is `kinematics="window", turning=False, contact=False`. A run that is
    resumed keeps its own choice of any option that is left open.

    Args:
        cell: The periodic cell, with its modes.
        material: A function F -> UFL scalar, or one for each of the cell's groups, by name.
        orthogonality: "mode" for ⟨w·φ⟩ = 0, or "moments" for ⟨(w·φ) X⟩ = 0 as well.
        backend: "batched", or "petsc" for plain DOLFINx and PETSc.
        turning: Whether the modes turn with the material, which makes Ψ objective. By default
            they do, if the material is objective.
        kinematics: "point", the default, has the same amplitudes all through the cell. "window"
            varies them across it. It is the paper's, and "moments" implies it.
        contact: Whether the holes' walls push back, with no friction, once they touch. By
            default they do, in the plane.
        element: "mixed", the default, does not lock. "plain" takes the whole law at every
            quadrature point, as most other codes do, and is too stiff for rubber.
    """

    @described
    def __init__(
        self,
        cell: Cell,
        material: Materials,
        orthogonality: str = "mode",
        backend: str = "batched",
        *,
        turning: bool | None = None,
        kinematics: str | None = None,
        contact: bool | None = None,
        element: str | None = None,
    ) -> None:
        orthogonality = choice("orthogonality", orthogonality, ORTHOGONALITIES)
        if orthogonality == "moments":
            kinematics = kinematics or "window"
        make = _maker(
            CellModel, "micromorphic", cell, material, backend, orthogonality=orthogonality
        )
        super().__init__(make, Variant(element, kinematics, turning, contact))


class ClosedForm(_Homogenized):
    """The closed-form model, with w = 0: section 4 of the paper. See `Micromorphic`."""

    @described
    def __init__(
        self,
        cell: Cell,
        material: Materials,
        *,
        backend: str = "batched",
        turning: bool | None = None,
        element: str | None = None,
    ) -> None:
        plane_only("the closed-form model", checked_cell(cell).dimension, "use Micromorphic")
        make = _maker(AveragedModel, "closed-form", cell, material, backend)
        super().__init__(make, Variant(element, "window", turning, contact=False))


class FirstOrder(_Homogenized):
    """Classical FE², with a periodic w and no modes. The cell buckles on its own."""

    @described
    def __init__(
        self,
        cell: Cell,
        material: Materials,
        *,
        backend: str = "batched",
        contact: bool | None = None,
        element: str | None = None,
    ) -> None:
        make = _maker(CellModel, "first-order", cell, material, backend, modal=False)
        # With no modes, nothing can turn or vary across the cell, and all of it is solved.
        super().__init__(make, Variant(element, "window", False, contact))


@doing("preparing the surrogate")
def _fitted(model: _Homogenized, tolerance: float, variant: Variant) -> FittedModel:
    return FittedModel(core_of(model, variant), tolerance)


class Surrogate(_Homogenized):
    """A model whose cell solves are replaced by fitted energies, as far as they prove accurate.

    It learns in every run, and keeps what it has learnt for the next. `response` always solves
    the cell, since a single state could not be checked for less.

    Args:
        model: A `Micromorphic` or `FirstOrder` model.
        tolerance: The largest relative error of a cell's stresses that a check lets pass.
        file: A file that `save` wrote for the same cell, modes and material, to start from.
        element: By default the model's.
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
        variant, named = Variant(element).over(variant_of(model)), variant_of(model).element
        if named and variant.element != named:
            raise InputError(f"element = {element!r} differs from the model's, which is {named!r}")
        super().__init__(partial(_fitted, model, float(tolerance)), variant)
        if is_sketching():
            if file is not None:
                raise InputError("a surrogate's file holds one cell, so a design cannot use it")
            return
        # The file is opened last, since another rank may only just have saved it.
        if file is not None:
            self._core.load(Path(file))

    def __getstate__(self) -> dict[str, Any]:
        cores = cast(dict[tuple[Variant], FittedModel], self._make.values).values()
        # The one that learnt last comes last.
        ordered = sorted(cores, key=lambda core: core is self._learner)
        learnt = {Variant.of(core.description): core.learnt() for core in ordered}
        return super().__getstate__() | {"_learner": learnt}

    def __setstate__(self, state: dict[str, Any]) -> None:
        learnt = state.pop("_learner")
        super().__setstate__(state)
        for variant, states in learnt.items():
            self._under(variant).recall(states)

    def _under(self, others: Variant) -> FittedModel:
        self._learner = cast(FittedModel, super()._under(others))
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
        variant: The options that the user has named.
    """

    model: _Homogenized
    cell: Cell
    material: Materials
    options: dict[str, Any]
    tolerance: float | None
    variant: Variant

    def core(self, others: Variant) -> CellModel:
        """The internal model, with full cells."""
        return core_of(self.model, others)

    def without_modes(self) -> "Sketch":
        """The same cell and material, in a model that searches for nothing."""
        with sketching():
            return sketch_of(FirstOrder(self.cell, self.material, element=self.variant.element))

    def remade(self, make: Callable[[Variant], CellModel], call: str) -> _Homogenized:
        """The same kind of model, around other internal ones."""
        model: Any = remade(self.model, make, call, self.variant)
        return model if self.tolerance is None else Surrogate(model, self.tolerance)


def sketch_of(model: object) -> Sketch:
    """That of a family's model."""
    made: Any = maker_of(model) if isinstance(model, _Homogenized) else None
    if not isinstance(model, _Homogenized) or made.func not in (_cell_model, _fitted):
        raise InputError(
            f"the family gives {model!r}, and must give a Micromorphic, FirstOrder, ClosedForm or "
            "Surrogate that it has made itself. For the DNS of a design, use design.resolved(...)"
        )
    variant = variant_of(model)
    if isinstance(model, Surrogate):
        inner, tolerance = sketch_of(made.args[0]), made.args[1]
        options = inner.options | {"tolerance": tolerance, "variant": variant}
        return dataclasses.replace(inner, options=options, tolerance=tolerance, variant=variant)
    _, name, cell, material, backend, _ = made.args
    options = made.keywords | {"name": name, "backend": backend, "variant": variant}
    return Sketch(model, cell, material, options, None, variant)
