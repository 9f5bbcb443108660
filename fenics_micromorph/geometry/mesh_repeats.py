"""Find how a meshed structure in three dimensions repeats within its cell, however it is meshed."""

from dataclasses import replace

import numpy as np

from fenics_micromorph.geometry import elements, lattices, locating, shapes
from fenics_micromorph.geometry.layout import Layout
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.mesh_layout import MeshLayout
from fenics_micromorph.geometry.outlines import MOST_REPEATS
from fenics_micromorph.geometry.periodic import Rim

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
    probes, basis = _probes(mesh, rim, facing), lattices.reduced(lattice)
    groups = layout.group_at(probes)

    def repeating(shifts: np.ndarray) -> np.ndarray:
        kept = np.arange(len(shifts))
        # A few probes rule out most shifts.
        for step, allowed in (
            (len(probes) // 6 + 1, 0.17),
            (len(probes) // 40 + 1, 0.1),
            (1, _STRAY),
        ):
            found = layout.group_at(probes[::step] + shifts[kept, None])
            kept = kept[(found != groups[::step]).mean(axis=(1, 2)) <= allowed]
        return np.isin(np.arange(len(shifts)), kept)

    # Along a period in which nothing changes, as in an extruded cell, there is no spacing.
    level = repeating(np.vstack([basis / np.e, basis / np.pi])).reshape(2, 3).all(axis=0)
    if level.all():
        return layout, lattices.shortest(lattice)
    counts = [np.where(level, 1, n) for n in range(2, MOST_REPEATS + 1)]
    shares = np.unique(np.vstack([lattices.grid(*map(range, n)) / n for n in counts]), axis=0)
    shifts = shares[repeating(shares @ basis)] @ basis
    primitive = lattices.refined(basis, shifts)
    if not np.isclose(len(shifts) * lattices.area(primitive), lattices.area(lattice)):
        primitive = basis
    across = primitive[~np.isclose(np.abs(primitive @ np.linalg.inv(basis)) @ ~level, 0)]
    size = float(elements.norm(across).min())
    return replace(layout, primitive=lattices.along_axes(primitive)), size


def _probes(mesh: Mesh, rim: Rim, facing: np.ndarray) -> np.ndarray:
    """Return pairs of points on either side of walls and of borders between materials."""
    rows, owners = elements.facets(mesh)
    twins, groups = elements.twins(rows), mesh.groups[owners]
    outer = (facing < 0) | (mesh.groups[rim.owners] != mesh.groups[rim.owners[facing]])
    walls = np.vstack([rim.facets[outer], rows[(twins >= 0) & (groups > groups[twins])]])
    chosen = np.random.default_rng(0).permutation(len(walls))[:_PROBES]
    faces, centre = mesh.points[walls[chosen]], shapes.centre(rim.shape)
    middles = locating.frames(rim.shape, faces, centre)[0]
    radii = elements.norm(faces - middles[:, None]).max(axis=1, keepdims=True)
    steps = _OFF_WALL * radii * locating.normals(rim.shape, faces, centre)
    return np.stack([middles - steps, middles + steps], axis=1)
