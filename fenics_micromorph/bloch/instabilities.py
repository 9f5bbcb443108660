"""The first instability of a microstructure over the directions of biaxial strain."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

import numpy as np

from fenics_micromorph.bloch.buckling import Microstructure
from fenics_micromorph.bloch.directions import Direction
from fenics_micromorph.common.aliases import Location
from fenics_micromorph.common.errors import ConvergenceError, InputError, count, finite
from fenics_micromorph.common.parallel import another_rank_writes, together
from fenics_micromorph.common.progress import doing
from fenics_micromorph.fem.solid import Materials
from fenics_micromorph.geometry.cells.cell import Cell, checked_cell

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ANGLES = 3600


@dataclass(frozen=True, eq=False)
class InstabilityMap:
    """What `find_modes` finds in each direction, as arrays that are the same on all ranks.

    Attributes:
        angles: In degrees: 0 is compression along X1, 45 along both axes, and 90 along X2.
        directions: For each, H at a strain of 1: −diag(cos, sin), scaled to a largest entry of ±1.
        kind: "pattern", "long-wave" or "none".
        critical_strain: The multiple of the direction at which it buckles, or NaN.
        repeat: How many primitive cells a pattern spans along each period, or zeros.
        searched: The largest multiple that was tried.
    """

    angles: np.ndarray
    directions: np.ndarray
    kind: np.ndarray
    critical_strain: np.ndarray
    repeat: np.ndarray
    searched: np.ndarray

    def __str__(self) -> str:
        rows = zip(self.angles, self.critical_strain, self.searched, self._labels(), strict=True)
        lines = [
            f"{angle:7.4g}  {f'> {end:.4g}' if np.isnan(strain) else f'{strain:.5g}':<16} {label}"
            for angle, strain, end, label in rows
        ]
        return "\n".join(["  angle  critical strain  kind", *lines])

    def __repr__(self) -> str:
        buckling = np.isfinite(self.critical_strain).sum()
        return f"<InstabilityMap: {len(self.angles)} directions, of which {buckling} buckle>"

    def plot(self, path: Location | None = None, *, ax: Any = None) -> "Figure | None":
        """Draw the map, and return the figure.

        Args:
            path: A file to write, by rank 0 alone. Its ending gives its format.
            ax: Matplotlib axes for the plane of strains, or two to add the plot over the angle.
        """
        if another_rank_writes(path):
            return None
        from fenics_micromorph.output.pictures.instabilities import draw_map

        strains = -np.diagonal(self.directions, axis1=1, axis2=2)
        return draw_map(path, ax, strains, self.critical_strain, self.searched, self._labels())

    def _labels(self) -> list[str]:
        return [
            f"{kind}, {'×'.join(map(str, repeat))}" if repeat.any() else str(kind)
            for kind, repeat in zip(self.kind, self.repeat, strict=True)
        ]


def instability_map(
    cell: Cell,
    material: Materials,
    *,
    angles: int | Sequence[float] = 24,
    max_strain: float = 0.3,
    element: str | None = None,
) -> InstabilityMap:
    """Find the first instability in each direction of (H11, H22). The ranks share the directions.

    In three dimensions the other components of H are zero.

    Args:
        cell: Any period of the microstructure.
        material: A function F -> UFL scalar, or one for each of the cell's groups, by name.
        angles: A number of directions around the whole circle, or their angles in degrees: 0 is
            compression along X1, and 90 along X2.
        max_strain: The largest |H11| or |H22| that is tried.
        element: "mixed", the default, or "plain". See `Micromorphic`.
    """
    comm, degrees = MPI.COMM_WORLD, _degrees(angles)
    diagonals = -np.column_stack([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])
    diagonals = (diagonals / np.abs(diagonals).max(axis=1, keepdims=True)).round(14)
    matrices = diagonals[:, None] * np.eye(2) + 0.0
    with doing("mapping instabilities"), together(comm, ConvergenceError):
        dimension = checked_cell(cell).dimension
        directions = [Direction(H, max_strain, dimension) for H in matrices[comm.rank :: comm.size]]
        structure = Microstructure(cell, material, element)
        mine = []
        for number, direction in enumerate(directions, 1):
            with doing(f"direction {number} of {len(directions)}"):
                mine.append(structure.buckling(direction, modes=False))
    shares = comm.allgather(mine)
    found = [shares[i % comm.size][i // comm.size] for i in range(len(degrees))]
    return InstabilityMap(
        degrees,
        matrices,
        np.array([b.kind for b in found]),
        np.array([b.critical_strain for b in found], dtype=float),
        np.array([b.repeat or (0,) * dimension for b in found]),
        np.array([b.searched for b in found]),
    )


def _degrees(angles: int | Sequence[float]) -> np.ndarray:
    if not isinstance(angles, list | tuple | range | np.ndarray):
        return np.linspace(0, 360, count("angles", angles, _MOST_ANGLES), endpoint=False)
    if not 1 <= len(angles) <= _MOST_ANGLES:
        raise InputError(f"angles must list 1 to {_MOST_ANGLES} directions")
    return np.array([finite("angles", angle) for angle in angles])
