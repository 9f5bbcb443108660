"""The wave vectors that a Bloch analysis tries, and which of them symmetry makes alike.

A wave vector is given by its phase along each period of a cell, in turns.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction
from typing import SupportsFloat

import numpy as np

from fenics_micromorph.element.law import Law
from fenics_micromorph.geometry import lattices
from fenics_micromorph.geometry.cells.cell import Cell
from fenics_micromorph.geometry.cells.smallest import nearest_images

type Wave = tuple[Fraction, ...]
type WaveVector = Sequence[SupportsFloat]
# The mismatch of nodes, in periods, that still counts as a symmetry.
_MATCH = 1e-7


def period(wave: Wave) -> int:
    """After how many cells the wave repeats along every period."""
    return math.lcm(*(part.denominator for part in wave))


def tried_waves(dimension: int) -> list[Wave]:
    """Quarters and sixths of a turn; in space, where a wave is dear, all quarters or all thirds."""
    fractions = sorted({Fraction(i, n) for n in (4, 6) for i in range(n)})
    every = _one_way(itertools.product(fractions, repeat=dimension))
    return [wave for wave in every if dimension == 2 or period(wave) <= 4]


def held_waves(lattice: np.ndarray, primitive: np.ndarray) -> list[Wave]:
    """Those of `folded_waves` that differ by more than their direction."""
    return _one_way(folded_waves(lattice, primitive))


def folded_waves(lattice: np.ndarray, primitive: np.ndarray) -> list[Wave]:
    """The waves of a primitive lattice that are periodic on a multiple of it."""
    periods = np.rint(lattice @ np.linalg.inv(primitive))
    copies = round(abs(np.linalg.det(periods)))
    steps = lattices.grid(*[range(copies)] * len(periods))
    held = steps[~(steps @ periods.T % copies).any(axis=1)].tolist()
    return [tuple(Fraction(part, copies) for part in wave) for wave in held]


def representatives(
    waves: list[Wave], cell: Cell, laws: list[Law], keeps_load: Callable[[np.ndarray], bool]
) -> dict[Wave, Wave]:
    """For each wave, the first one with the same eigenvalues.

    Args:
        waves: Those of the cell.
        cell: Only its exact symmetries about its centre are used.
        laws: Its materials.
        keeps_load: Whether an orthogonal map leaves the load as it is.
    """
    if cell.dimension == 2:  # where a wave takes less time than this
        return {wave: wave for wave in waves}
    maps = [
        np.rint(cell.lattice @ Q @ np.linalg.inv(cell.lattice)).astype(int).astype(object)
        for Q in _reflections(cell.lattice)
        if keeps_load(Q)
        and all(law.invariant_under(Q) for law in laws)
        and any(_keeps_mesh(cell, *(sign * Q).flat) for sign in (1, -1))
    ]
    found: dict[Wave, Wave] = {}
    for wave in waves:
        images = [tuple((rows @ wave) % 1) for rows in maps]
        found[wave] = next((found[other] for other in _one_way(images) if other in found), wave)
    return found


def lattice_maps(lattice: np.ndarray) -> list[np.ndarray]:
    """The lattice's symmetries as matrices R that take a wave vector k to k @ R, up to sign."""
    turns = [Q for Q in _orthogonal_maps(lattice) if Q.flat[np.abs(Q).round(6).argmax()] > 0]
    maps = [np.rint(lattice @ Q @ np.linalg.inv(lattice)).astype(int).T for Q in turns]
    return [R for R in maps if not np.array_equal(R, np.eye(len(R)))]


def keeps(Q: np.ndarray, tensor: np.ndarray) -> bool:
    """Whether an orthogonal map leaves a tensor as it is."""
    return bool(np.abs(Q.T @ tensor @ Q - tensor).max() <= 1e-8 * np.abs(tensor).max())


def _one_way(waves: Iterable[Wave]) -> list[Wave]:
    """One of each wave and its opposite, which have the same eigenvalues."""
    return sorted({min(wave, tuple(-part % 1 for part in wave)) for wave in waves})


def _reflections(lattice: np.ndarray) -> Iterator[np.ndarray]:
    """The symmetries of a lattice in space, but of each Q and −Q only that which mirrors."""
    return (Q for Q in _orthogonal_maps(lattice) if np.linalg.det(Q) < 0)


def _orthogonal_maps(lattice: np.ndarray) -> Iterator[np.ndarray]:
    basis = lattices.reduced(lattice)
    periods = lattices.around(1, len(basis)) @ basis
    lengths = np.linalg.norm(periods, axis=1)
    alike = [periods[np.isclose(lengths, np.linalg.norm(side), 1e-6, 0)] for side in basis]
    for images in itertools.product(*alike):
        Q = np.linalg.solve(basis, images)
        if np.abs(Q @ Q.T - np.eye(len(Q))).max() < 1e-10:
            yield Q


@functools.lru_cache(maxsize=48)
def _keeps_mesh(cell: Cell, *entries: float) -> bool:
    mesh, Q = cell.mesh, np.reshape(entries, (cell.dimension, -1))
    (gaps, _), (offsets, twins) = (
        nearest_images(points, points @ Q, cell.lattice)
        for points in (mesh.points, mesh.points[mesh.elements].mean(axis=1))
    )
    alike = max(gaps.max(), offsets.max()) < _MATCH and (mesh.groups[twins] == mesh.groups).all()
    return bool(alike and not cell.layout.slit)
