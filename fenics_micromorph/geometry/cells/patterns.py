"""Lay a named pattern's modes over the holes of a cell, wherever it was cut and turned."""

from dataclasses import replace

import numpy as np

from fenics_micromorph.common.errors import InputError
from fenics_micromorph.geometry import elements, lattices
from fenics_micromorph.geometry.cells.cell import Cell
from fenics_micromorph.geometry.cells.modes import PATTERNS, Mode, analytical

# For each pattern, in hole spacings: the holes' lattice, the modes' lattice, and solid points
# between the holes in the former's coordinates: in the ligaments, and in the junctions.
_PATTERNS = {
    "square": (lattices.SQUARE, [(1, 1), (1, -1)], [(0.5, 0), (0, 0.5)], [(0.5, 0.5)]),
    "hexagonal": (
        lattices.HEXAGONAL,
        [(2, 0), (0, 2)],
        [(0.5, 0), (0, 0.5), (0.5, -0.5)],
        [(1 / 3, 1 / 3), (2 / 3, 2 / 3)],
    ),
}
# Where a ligament is sought, with 1 midway between its holes, which may differ in size.
_ACROSS = np.linspace(0.3, 1.7, 71)
# The degree of a rule that integrates a wave over coarse elements.
_FOR_WAVES = 8


def with_modes(cell: Cell, modes: str | tuple[Mode, ...]) -> Cell:
    """Return the cell with the given modes. A pattern's name also sets the hole spacing."""
    if not isinstance(modes, str) or modes not in PATTERNS:
        return replace(cell, modes=modes)
    unit, period, ligaments, junctions = _PATTERNS[modes]
    symmetry = np.arctan2(unit[1, 1], unit[1, 0])
    a, b = primitive = lattices.reduced(cell.layout.primitive)
    # Unequal holes repeat only after two spacings, or along the diagonals.
    unequal = (primitive / 2, np.array([a + b, a - b]) / 2)
    for guess in (cell.lattice / 2, cell.layout.primitive, *unequal):
        x, y = lattices.reduced(guess)[0]
        size = float(np.hypot(x, y))
        angle = float(_wrapped(np.arctan2(y, x) / symmetry, 1e-6) * symmetry)
        basis = size * unit @ elements.rotation(angle).T
        if not lattices.are_periods(cell.lattice, np.array(period) @ basis, 1e-4):
            continue
        hole = _hole(cell, basis, np.array(ligaments), np.array(junctions))
        if hole is not None:
            x, y = (_wrapped(hole + 0.5 * (modes == "square"), 1e-4) @ basis).tolist()
            return replace(cell, size=size, modes=analytical(modes, size, angle, (x, y)))
    raise InputError(
        f"modes = {modes!r} does not fit this cell: it needs holes on a {modes} lattice, and a "
        "cell that spans 2×2 of them. Use modes = 'auto', or give the modes as functions"
    )


def _wrapped(value: np.ndarray, noise: float) -> np.ndarray:
    """Return the fractional part in about (−1/2, 1/2], and zero for what is only noise."""
    part = value - np.rint(value - 1e-3)
    return np.where(np.abs(part) < noise, 0.0, part)


def _hole(
    cell: Cell, basis: np.ndarray, ligaments: np.ndarray, junctions: np.ndarray
) -> np.ndarray | None:
    """Return a hole's centre in the coordinates of `basis`, if holes do lie on that lattice."""
    if not cell.layout.curves:
        return junctions[0] if np.isclose(basis[0] @ basis[1] / cell.area, 0) else np.zeros(2)
    points, weights = elements.quadrature(cell.mesh, _FOR_WAVES)
    waves = weights[..., None] * np.exp(2j * np.pi * points @ np.linalg.inv(basis))
    every = list(range(len(cell.mesh.group_names)))
    # Where there are no voids, inclusions in any one of the materials stand in for them.
    for matrix in (every, *([group] for group in every)):
        solid = np.isin(cell.mesh.groups, matrix)
        # The holes' Fourier coefficients, whose phases give their centre.
        coefficients = -waves[solid].sum(axis=(0, 1))
        if np.abs(coefficients).min() < 0.01 * (cell.area - weights[solid].sum()):
            continue
        hole = np.angle(coefficients) / (2 * np.pi)
        centres = hole + lattices.around(4)[:, None, None]
        in_holes, in_junctions, in_ligaments = (
            np.isin(cell.layout.group_at((centres + probes) @ basis), matrix)
            for probes in (0, junctions, _ACROSS[:, None, None] * ligaments)
        )
        if in_junctions.all() and in_ligaments.any(axis=1).all() and not in_holes.any():
            return hole
    return None
