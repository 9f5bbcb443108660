"""Measure the error of a cell's mesh against a higher degree, at rest and under compression."""

from dataclasses import replace

import numpy as np

from fenics_micromorph.element.law import Law
from fenics_micromorph.geometry import lattices
from fenics_micromorph.geometry.cells.cell import Cell, can_be_tiled, tile
from fenics_micromorph.geometry.cells.smallest import primitive_part
from fenics_micromorph.geometry.degrees import raised
from fenics_micromorph.kinematics.window import Window
from fenics_micromorph.micro.backends.batched import BatchedBackend
from fenics_micromorph.micro.functional import CellFunctional
from fenics_micromorph.micro.newton import Cells, CellSolver, Effort
from fenics_micromorph.micro.space import CellSpace

# Under uniaxial stress along X2, in the plane. The kernel takes as long for these as for one.
_STRAINS = 0.025 * np.arange(1, 9)
# Once the points just under a wall read this stretch, it is about to crease, and no mesh converges.
_CREASED = 0.62
# Stresses are corrected to first order, so this leaves an error far below any mesh's.
_TOLERANCE, _EFFORT = 1e-6, Effort(iterations=12, halvings=2, snaps=False)
# The last change of the lateral strain, relative to the largest.
_BALANCED, _BALANCINGS = 3e-3, 12
# A smaller modulus or stress is compared with this share of the largest one.
_SMALL = 0.03
# By dimension: by how much the degree is raised, and the most unknowns that are worth solving.
_HIGHER, _MOST_UNKNOWNS = {2: 2, 3: 1}, {2: 60_000, 3: 45_000}


def mesh_error(cell: Cell, laws: list[Law], enough: float = np.inf) -> float | None:
    """The largest relative error of a modulus or a stress, or None if the cell is too large.

    The search ends as soon as the error is known to be more than `enough`.
    """
    cell, d = _sample(cell), cell.dimension
    # A cubic triangle is far better than a quadratic one, since its pressure varies.
    degree = 3 if cell.mesh.degree == 2 else cell.mesh.degree + _HIGHER[d]
    if d * len(cell.mesh.points) * (degree / cell.mesh.degree) ** d > _MOST_UNKNOWNS[d]:
        return None
    higher = raised(cell.mesh, degree)
    own, judge = (_solver(c, laws) for c in (cell, replace(cell, mesh=higher.mesh)))
    if not (own.stable_at_rest and judge.stable_at_rest):
        return np.inf
    error = _gap(*(solver.rest.condensed[0, :-1, :-1] for solver in (own, judge)))
    if d == 3 or error > enough:
        return error
    states, failed = _compressed(own)
    if not len(states.q):
        return error
    sources = np.empty(judge.space.size // d, dtype=int)
    untied = np.flatnonzero(np.diff(judge.space.cell.periodicity.indptr) == 1)
    sources[judge.space.classes[untied]] = untied
    start = judge.rest[np.zeros(len(states.q), dtype=int)]
    w = np.array([(higher.interpolation @ u)[sources] for u in own.space.at_nodes(states.w)])
    start.q[:], start.w[:], start.steps[:] = states.q, (w - w[:, :1]).reshape(len(w), -1), 0
    found, status = judge.settle(start, _TOLERANCE)
    good = (status == 0) & (_least_stretch(judge, found) > _CREASED)
    # A mesh may also err by giving way where the solid does not.
    if failed and good[-1] and _balanced(judge, found[-1:], failed) is not None:
        return np.inf
    return max(error, _gap(_stress(states)[good], _stress(found)[good])) if good.any() else error


def _sample(cell: Cell) -> Cell:
    """One void in space. In the plane 2×2 periods, which hold most patterns."""
    cell = replace(cell, modes=(), motion=None)
    periods = cell.area / lattices.area(cell.layout.primitive)
    cell = primitive_part(cell) if cell.dimension == 3 or periods > 4.5 else cell
    alone = cell.dimension == 2 and cell.area < 1.5 * lattices.area(cell.layout.primitive)
    small = 4 * len(cell.mesh.points) < _MOST_UNKNOWNS[2] / 8
    return tile(cell, (2, 2)) if alone and small and can_be_tiled(cell) else cell


def _solver(cell: Cell, laws: list[Law]) -> CellSolver:
    space, kinematics = CellSpace(cell), Window(cell.dimension, 0, cell.size)
    return CellSolver(space, kinematics, BatchedBackend(CellFunctional(space, laws, kinematics)))


def _gap(found: np.ndarray, true: np.ndarray) -> float:
    """Entries that a symmetry makes zero have no scale of their own."""
    scales = np.abs(true).clip(min=_SMALL * np.abs(true).max())
    if true.ndim == 2:
        shears = np.sqrt(np.abs(np.outer(true.diagonal(), true.diagonal())))
        scales = np.where(np.abs(true) > _SMALL * shears, np.abs(true), shears)
    return float((np.abs(found - true) / scales).max())


def _stress(cells: Cells) -> np.ndarray:
    """P22 where P11 vanishes, to first order."""
    A = cells.condensed
    return A[:, -1, 3] - A[:, 3, 0] / A[:, 0, 0] * A[:, -1, 0]


def _compressed(solver: CellSolver) -> tuple[Cells, float | None]:
    """The states short of a crease, and the strain at which no stable one was found, if any."""
    cell, states = solver.rest, [solver.rest[:0]]
    for strain in _STRAINS:
        if (following := _balanced(solver, cell, strain)) is None:
            return Cells.joined(states), strain
        if _least_stretch(solver, cell := following)[0] < _CREASED:
            break
        states.append(cell)
    return Cells.joined(states), None


def _balanced(solver: CellSolver, cell: Cells, strain: float) -> Cells | None:
    for number in range(_BALANCINGS):
        A, q = cell.condensed[0], cell.q.copy()
        change = -(A[-1, 0] - A[0, 3] * (strain + q[0, 3])) / A[0, 0]
        if number and abs(change) < _BALANCED * strain:
            return cell
        q[0, [0, 3]] = q[0, 0] + np.clip(change, -strain, strain), -strain
        cell, status, _ = solver.reach(cell, q, _TOLERANCE, _EFFORT)
        if status[0]:
            break
    return None


def _least_stretch(solver: CellSolver, cells: Cells) -> np.ndarray:
    space = solver.space
    nodal = space.at_nodes(np.nan_to_num(cells.w))[:, space.cell.mesh.elements]
    F = (cells.q.reshape(-1, 2, 2) + np.eye(2))[:, None, None] + nodal.mT[
        :, :, None
    ] @ space.gradients
    (a, b), (c, d) = np.moveaxis(F, (-2, -1), (0, 1))
    least = (np.hypot(a + d, c - b) - np.hypot(a - d, c + b)) / 2
    return least.min(axis=(1, 2))
