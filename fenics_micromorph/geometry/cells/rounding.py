"""The frame of a cell whose coordinates were saved with few digits."""

from dataclasses import replace

import numpy as np

from fenics_micromorph.common.errors import InputError, place, warn
from fenics_micromorph.geometry import lattices, locating, shapes
from fenics_micromorph.geometry.cells.frames import frame
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.periodic import Rim

_SPREAD = 2.5  # in units of the last digit: two rounded nodes, and a lattice fitted to such nodes
_NEARLY = 1e-3  # as a share of the cell's size


def rounding(points: np.ndarray) -> float:
    """Return how far apart coordinates of at most six digits may have put two matching nodes."""
    sizes = np.abs(points[np.abs(points) > 1e-9 * np.abs(points).max()])
    decades = 10 ** np.floor(np.log10(sizes * (1 - 1e-6)))
    for digits in (4, 5, 6):
        units = sizes / decades * 10 ** (digits - 1)
        # The margin is that of single precision, in which some formats hold the digits.
        if (np.abs(units - np.rint(units)) < 1e-7 * units).all():
            return float(_SPREAD * decades.max() / 10 ** (digits - 1))
    return 0.0


def framed(mesh: Mesh, given: np.ndarray | None, noise: float) -> tuple[Mesh, np.ndarray]:
    """Return a mesh measured from its centre, and its lattice.

    The mesh allows for `noise` in its coordinates only if its edges do not fit without.
    """
    fits, faults = [], []
    for allowed in dict.fromkeys([0.0, noise]):
        trial = replace(mesh, noise=allowed)
        try:
            lattice, centre = frame(trial, given)
        except InputError as error:
            faults.append(error)
            continue
        lattice = _regular(lattice, allowed / 2) if allowed else lattice
        fits.append((replace(trial, points=mesh.points - centre), lattice))
    if not fits:
        hint = ". Its coordinates have few digits: if that is from rounding, save more"
        raise InputError(f"{faults[-1]}{hint * bool(noise)}")
    return max(fits, key=lambda fit: _quality(*fit)) if len(fits) > 1 else fits[0]


def warn_of_near_misses(mesh: Mesh, lattice: np.ndarray, origin: np.ndarray) -> None:
    """Warn of edges that stay free, though they all but meet those of the next cell."""
    rim, loose = Rim(mesh), Rim(replace(mesh, noise=_NEARLY * np.ptp(mesh.points, axis=0).max()))
    near = loose.contacts(lattice)
    missed = (rim.contacts(lattice).facing < 0) & (near.facing >= 0)
    if mesh.dimension == 3 and missed.any():
        # A sliver beside a round face's coarser mesh lies in its plane, and leaves no gap.
        normals = locating.normals(rim.shape, rim.arcs, shapes.centre(rim.shape))
        gaps = np.vecdot(rim.middles + near.shifts - rim.middles[near.facing], normals)
        opposed = np.vecdot(normals, normals[near.facing]) < -0.9
        missed &= opposed & (np.abs(gaps) > rim.tolerance / 2)
    if missed.any():
        warn(
            f"the cell's {mesh.words.facet} near {place(rim.middles[missed.argmax()] + origin)} "
            "all but meets the opposite one, and is left free. If they should be joined, save "
            "the coordinates with less rounding"
        )


def _quality(mesh: Mesh, lattice: np.ndarray) -> tuple[int, int, bool]:
    """Rank a fit by the facets that meet, the nodes left untied, and whether all nodes match."""
    rim = Rim(mesh)
    meeting, hanging = rim.facets[rim.contacts(lattice).facing >= 0], rim.hanging(lattice)
    classes = rim.classes(lattice)
    sizes = np.bincount(classes)[classes]
    alone = np.setdiff1d(meeting[sizes[meeting] == 1], list(hanging))
    return len(meeting), -len(alone), not hanging


def _regular(lattice: np.ndarray, tolerance: float) -> np.ndarray:
    """Return the square, hexagonal or cubic lattice within `tolerance` of this one, if any."""
    if len(lattice) == 3:
        left, lengths, right = np.linalg.svd(lattice)
        cubic = np.where(lattice == 0, 0, lengths.mean() * left @ right)
        return cubic if np.abs(cubic - lattice).max() < tolerance else lattice
    basis = lattices.reduced(lattice)
    periods = basis @ [1, 1j]
    for degrees in (90, -90, 60, -60, 120, -120):
        turns = np.exp(1j * np.radians([0, degrees]))
        ideal = turns * (periods / turns).mean()
        level = np.abs(periods.imag).argmin()
        if periods[level].imag == 0:
            ideal *= np.exp(1j * np.angle(periods[level] / ideal[level]))
        if np.abs(ideal - periods).max() < tolerance:
            steps = np.rint(lattice @ np.linalg.inv(basis))
            return np.where(lattice == 0, 0, steps @ np.column_stack([ideal.real, ideal.imag]))
    return lattice
