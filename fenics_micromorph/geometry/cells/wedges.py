"""The solid between two neighbouring mirror lines of a hole at the origin, for a spacing of 1."""

import numpy as np

from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.curves import Curve
from fenics_micromorph.geometry.curving import onto_walls
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.meshing.triangles import triangulate


def even_wedge(angle: float, radius: float, step: float, degree: int) -> Mesh:
    """Mesh it with elements of one size."""
    angles = np.linspace(angle, 0, 65)
    rim = radius * np.column_stack([np.cos(angles), np.sin(angles)])
    corners = np.array([rim[-1], (0.5, 0), (0.5, np.tan(angle) / 2), rim[0]])
    # The sides must resolve a thin ligament as finely as the hole's outline does.
    clearance = 0.5 - radius
    across = min(step, np.sqrt(clearance / 2))
    arcs = [Curve(corners[1:3]).arcs(across)]
    if radius:
        outline = Curve(rim, clearance=clearance).arcs(step)
        outline *= radius / elements.norm(outline)[..., None]
        arcs.append(outline)
    for ends in (corners[:2], corners[2:]):
        arcs.append(_spoke(ends, step, angle) if radius else Curve(ends).arcs(step))
    mesh, lines = triangulate(np.concatenate(arcs), np.empty((0, 3, 2)), step)
    on_wall = lines[len(arcs[0]) : len(arcs[0]) + len(arcs[1]) * bool(radius)]
    walls = elements.find_facets(elements.facets(mesh)[0], on_wall)
    return onto_walls(mesh, degree, walls, [lambda x: radius * x / elements.norm(x)[:, None]])


def _spoke(ends: np.ndarray, step: float, angle: float) -> np.ndarray:
    """Divide a radial line into edges that shrink towards a small hole."""
    radii = np.geomspace(elements.norm(ends[0]), elements.norm(ends[1]), 200)
    sizes = np.minimum(step, angle * radii[1:])
    need = np.append(0, (np.abs(np.diff(radii)) / sizes).cumsum())
    stops = np.interp(np.linspace(0, need[-1], int(np.ceil(need[-1] - 1e-4)) + 1), need, radii)
    stops = np.column_stack([stops[:-1], stops[1:], (stops[:-1] + stops[1:]) / 2])
    return stops[..., None] * ends[0] / radii[0]
