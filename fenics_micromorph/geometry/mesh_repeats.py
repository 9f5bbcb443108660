"""Find how a meshed structure in three dimensions repeats within its cell, however it is meshed."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fenics_micromorph.geometry import elements, lattices, locating, shapes
from fenics_micromorph.geometry.layout import Layout
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.mesh_layout import MeshLayout
from fenics_micromorph.geometry.outlines import MOST_REPEATS
from fenics_micromorph.geometry.periodic import Rim
from fenics_micromorph.geometry.voids import border_facets

_PROBES = 400  # walls that are looked at, on both sides
# Each copy of a void has other facets: how far off a wall its probes lie, as a share of its size,
# and how many of them may yet differ, beside sharp edges.
_OFF_WALL, _STRAY = 0.15, 0.02


def structure_of(mesh: Mesh, lattice: np.ndarray) -> tuple[Layout, float]:
    """Return the layout of a periodic mesh, and the spacing of its voids or inclusions."""
    rim = Rim(mesh)
    facing = rim.contacts(lattice).facing
    slit, voids = len(elements.doubles(rim.arcs)) > 0, bool((facing < 0).any())
    layout = MeshLayout(lattice, lattice, (), mesh.group_names, slit, mesh=mesh, voids=voids)
    if slit or layout.is_uniform:
        return layout, lattices.shortest(lattice)
    probes = _probes(mesh, rim, facing)
    groups = layout.group_at(probes)

    def repeating(shifts: np.ndarray) -> np.ndarray:
        kept = np.arange(len(shifts))
        # A few probes rule out most shifts.
        for number, allowed in ((4, 0.25), (24, 0.1), (_PROBES, _STRAY)):
            if len(kept):
                found = layout.group_at(probes[:number] + shifts[kept, None, None])
                kept = kept[(found != groups[:number]).mean(axis=(1, 2)) <= allowed]
        return np.isin(np.arange(len(shifts)), kept)

    # Along a period in which nothing changes, as in an extruded cell, there is no spacing.
    basis = lattices.reduced(lattice)
    level = repeating(np.vstack([basis / np.e, basis / np.pi])).reshape(2, 3).all(axis=0)
    across = basis if level.all() else _finest(basis[~level], repeating)
    primitive = basis if level.all() else np.vstack([across, basis[level]])
    size = float(elements.norm(across).min())
    return replace(layout, primitive=lattices.along_axes(primitive)), size


def _finest(periods: np.ndarray, repeating: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Refine one, two or three periods for as long as some fraction of them repeats."""
    copies = 1
    for prime in (2, 3, 5, 7):
        # Of the multiples of a step, that which starts with 1 stands for all.
        steps = lattices.grid(*[range(prime)] * len(periods))
        steps = steps[steps[np.arange(len(steps)), (steps > 0).argmax(axis=1)] == 1]
        while copies * prime <= MOST_REPEATS ** len(periods):
            found = steps[repeating(steps @ periods / prime)]
            if not len(found):
                break
            shares = np.arange(prime)[:, None] * found[0] % prime / prime
            periods, copies = lattices.refined(periods, shares @ periods), copies * prime
    return periods


def _probes(mesh: Mesh, rim: Rim, facing: np.ndarray) -> np.ndarray:
    """Return pairs of points on either side of walls and of borders between materials."""
    outer = (facing < 0) | (mesh.groups[rim.owners] != mesh.groups[rim.owners[facing]])
    walls = np.vstack([rim.facets[outer], border_facets(mesh)])
    chosen = np.random.default_rng(0).permutation(len(walls))[:_PROBES]
    faces, centre = mesh.points[walls[chosen]], shapes.centre(rim.shape)
    middles = locating.frames(rim.shape, faces, centre)[0]
    radii = elements.norm(faces - middles[:, None]).max(axis=1, keepdims=True)
    reach = _OFF_WALL * radii.clip(min=np.quantile(radii, 0.75))
    steps = reach * locating.normals(rim.shape, faces, centre)
    return np.stack([middles - steps, middles + steps], axis=1)
