"""Find the lattice and the centre of a meshed cell."""

from itertools import combinations

import numpy as np
import scipy

from fenics_micromorph.errors import InputError
from fenics_micromorph.geometry import elements, lattices
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.periodic import Rim

type Frame = tuple[np.ndarray, np.ndarray]  # a lattice and a centre

_TYPED = 1e-3  # how closely a lattice typed by hand is expected to agree with the mesh


def frame(mesh: Mesh, given: np.ndarray | None) -> Frame:
    """Return the lattice on which a quadratic mesh repeats, and its centre.

    A given lattice is corrected to the mesh's own digits, and multiplied up if the mesh spans
    several of its cells.
    """
    rim = Rim(mesh)
    sides = _straight_sides(rim)
    solid = elements.quadrature(mesh)[1].sum()
    outlines = _outlines(rim, sides)
    faults = [_fault(rim, sides, solid, lattice) for lattice, _ in outlines]
    fitting = [outline for outline, fault in zip(outlines, faults, strict=True) if not fault]
    if given is None:
        if len(fitting) == 1:
            return fitting[0]
        reason = "its outline is no parallelogram or hexagon"
        if outlines:
            reason = "several lattices fit its outline" if fitting else faults[0]
        raise InputError(f"its lattice cannot be inferred, because {reason}. Give the lattice")
    for lattice, centre in fitting:
        if lattices.are_periods(lattice, given, _TYPED):
            same = lattices.are_periods(given, lattice, _TYPED)
            return np.rint(given @ np.linalg.inv(lattice)) @ lattice if same else lattice, centre
    if fault := _fault(rim, sides, solid, given):
        hint = f". Its outline suggests {fitting[0][0].tolist()}" if fitting else ""
        raise InputError(f"lattice = {given.tolist()} does not fit it, because {fault}{hint}")
    steps = mesh.points @ np.linalg.inv(given)
    return given, (steps.min(axis=0) + steps.max(axis=0)) / 2 @ given


def _straight_sides(rim: Rim) -> list[np.ndarray]:
    """Return the facets on each edge of the convex hull that has any."""
    points = rim.points[rim.nodes]
    try:
        corners = points[scipy.spatial.ConvexHull(points - points[0]).vertices]
    except scipy.spatial.QhullError:
        raise InputError("it is all but a line: is a node misplaced?") from None
    steps = np.roll(corners, -1, axis=0) - corners
    spans = elements.norm(steps)
    sides, free = [], np.ones(len(rim.facets), dtype=bool)
    for i in np.argsort(-spans, kind="stable"):
        heights = elements.cross(steps[i] / spans[i], rim.arcs - corners[i])
        on = free & (np.abs(heights).max(axis=1) < 2 * rim.tolerance)
        if on.any():
            sides.append(np.flatnonzero(on))
            free &= ~on
    return sides


def _outlines(rim: Rim, sides: list[np.ndarray]) -> list[Frame]:
    """Return the frames of the hexagons and parallelograms that opposite sides make."""
    if len(sides) > 12:
        return []
    strips = []
    for pair in combinations([rim.arcs[side].reshape(-1, 2) for side in sides], 2):
        spread = np.vstack([points - points.mean(axis=0) for points in pair])
        normal = np.linalg.svd(spread, full_matrices=False)[2][1]
        if np.abs(spread @ normal).max() < 2 * rim.tolerance:
            low, high = sorted((points @ normal).mean() for points in pair)
            strips.append((*normal, (low + high) / 2, (high - low) / 2))
    frames = []
    for subset in (*combinations(strips, 3), *combinations(strips, 2)):
        chosen = np.array(subset)
        # Rounded coordinates can break one side into several, which are all but parallel.
        turns = [abs(elements.cross(a, b)) for a, b in combinations(chosen[:, :2], 2)]
        if min(turns) < 1e-2 or chosen[:, 3].min() < rim.tolerance:
            continue
        centre = np.linalg.lstsq(chosen[:, :2], chosen[:, 2])[0]
        # With each side as the points x for which pole·x = 1, neighbours meet in a corner.
        poles = np.vstack([sign * chosen[:, :2] / chosen[:, 3:] for sign in (1, -1)])
        poles = poles[np.argsort(np.arctan2(poles[:, 1], poles[:, 0]))]
        corners = np.linalg.solve(np.stack([poles, np.roll(poles, 1, axis=0)], axis=1), [1, 1])
        lattice = lattices.upright((corners + np.roll(corners, 1, axis=0))[: len(chosen)])
        frames.append((np.where(np.abs(lattice) < rim.tolerance / 5, 0, lattice), centre))
    return frames


def _fault(rim: Rim, sides: list[np.ndarray], solid: float, lattice: np.ndarray) -> str:
    """Say why the mesh does not repeat on a lattice, or return an empty string."""
    if solid > lattices.area(lattice) * (1 + _TYPED):
        return "the mesh covers more than one cell's area"
    contacts = rim.contacts(lattice)
    if np.linalg.matrix_rank(contacts.shifts, tol=rim.tolerance) < 2:
        return "its opposite edges do not meet in two directions"
    for side in sides:
        alone = side[contacts.facing[side] < 0]
        if 0 < len(alone) < len(side):
            x, y = rim.arcs[alone[0], 2]
            return f"the solid on its edge at ({x:g}, {y:g}) has no solid opposite"
    return ""
