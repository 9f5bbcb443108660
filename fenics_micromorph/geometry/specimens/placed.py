"""Boundaries that are found by their place: flat sides, and the outline within a shape."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from fenics_micromorph.common.errors import InputError, warn
from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.facet_rules import facet_rule
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.places import Place

# The axis that each face of a box is normal to, and whether it lies at that axis's far end.
FACES = {
    "bottom": (1, False),
    "top": (1, True),
    "left": (0, False),
    "right": (0, True),
    "back": (2, False),
    "front": (2, True),
}
# As a share of the specimen's size.
SAME = 1e-6
# The share of a boundary that a mesh may get wrong, and the points that measure it, by dimension.
_MISPLACED, _POINTS = 0.03, {2: 20_000, 3: 100_000}


def with_faces(mesh: Mesh, extent: tuple[float, ...]) -> Mesh:
    """Return a mesh that lies in a box at the origin, with its facets on each side named."""
    rows = elements.facets(mesh)[0]
    return replace(mesh, boundaries=_sides(mesh, rows, extent, 1e-3 * SAME * max(extent)))


def with_flat_sides(mesh: Mesh, taken: Iterable[str] = ()) -> Mesh:
    """Name any facets in each side of a mesh's bounding box, unless that name is in use."""
    extent, used = mesh.points.max(axis=0), {name.casefold() for name in (*mesh.boundaries, *taken)}
    sides = _sides(mesh, elements.rim(mesh)[0], tuple(extent), SAME * extent.max() + mesh.noise)
    new = {name: rows for name, rows in sides.items() if len(rows) and name not in used}
    return replace(mesh, boundaries=mesh.boundaries | new)


def _sides(
    mesh: Mesh, rows: np.ndarray, extent: tuple[float, ...], slack: float
) -> dict[str, np.ndarray]:
    return {
        name: rows[(np.abs(mesh.points[:, axis] - far * extent[axis]) < slack)[rows].all(axis=1)]
        for name, (axis, far) in FACES.items()
        if axis < mesh.dimension
    }


def outline(mesh: Mesh, periodic: bool, holed: bool = False) -> np.ndarray:
    """Return the facets around a specimen. Periodic sides are none, nor are the walls of holes."""
    sides = {name: mesh.boundaries[name] for name in FACES if name in mesh.boundaries}
    rows = np.vstack(list(sides.values())) if holed else elements.rim(mesh)[0]
    for name, side in sides.items():
        if periodic and FACES[name][0] in {0, 2} & set(mesh.axes):
            rows = rows[~np.isin(rows, side).all(axis=1)]
    return rows


def facets_within(mesh: Mesh, rows: np.ndarray, shape: Place, name: str) -> np.ndarray:
    """Return the facets that lie mostly within a shape, and warn if they fit it badly."""
    slack, (low, high) = SAME * np.ptp(mesh.points) + mesh.noise, shape.bounds(mesh.dimension)
    nodes = mesh.points[rows]
    # A curved facet bulges past its nodes.
    margin = slack + 0.2 * np.ptp(nodes, axis=1)
    rows = rows[((nodes.max(axis=1) + margin >= low) & (nodes.min(axis=1) - margin <= high)).all(1)]
    label = f"{name!r}" if name == str(shape) else f"{name!r}, {shape},"
    if not len(rows) or mesh.across:
        sizes = asked = shape.holds(mesh.points[rows[:, 0]], slack).astype(float)
    else:
        pieces = round((_POINTS[mesh.dimension] / len(rows)) ** (1 / (mesh.dimension - 1)) / 3)
        _, points, normals = facet_rule(mesh, rows, max(pieces, 2))
        weights = elements.norm(normals)
        inside = shape.holds(points.reshape(-1, mesh.dimension), slack).reshape(weights.shape)
        sizes, asked = weights.sum(axis=1), (weights * inside).sum(axis=1)
    chosen, facet = asked > sizes / 2, mesh.words.facet
    if not asked.any():
        raise InputError(
            f"the boundary {label} holds no part of the specimen's outline, or too little of an "
            f"element's {facet}. The specimen starts at the origin, and periodic sides do not count"
        )
    measure = "length" if mesh.dimension == 2 else "area"
    if not chosen.any():
        raise InputError(
            f"the boundary {label} holds less than half of any element's {facet}: its {measure} "
            f"is only {asked.sum():.3g}. Refine the mesh there, or give a point"
        )
    wrong = np.abs(sizes * chosen - asked).sum() / asked.sum()
    if wrong > _MISPLACED:
        warn(
            f"the boundary {label} takes whole element {facet}s, whose {measure} is "
            f"{sizes[chosen].sum():.4g} where {asked.sum():.4g} was asked, and {wrong:.0%} of it "
            "is misplaced: move the shape's border onto nodes, or refine the mesh"
        )
    return rows[chosen]
