"""Turn a cell's buckling eigenvectors into orthogonal, scaled and reproducible modes."""

import numpy as np
import scipy

from fenics_micromorph.fem.filler import Filler
from fenics_micromorph.geometry import elements, lattices
from fenics_micromorph.geometry.cells.cell import Cell
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.micro.space import CellSpace

# Any anisotropic weight would do. Being the same everywhere, it does not mix wave vectors.
_WEIGHTS = {
    2: np.array([[1.0, 0.2], [0.2, 0.0]]),
    3: np.array([[1.0, 0.2, 0.13], [0.2, 0.4, 0.07], [0.13, 0.07, 0.0]]),
}
_SAMPLES = 48


def mode_basis(space: CellSpace, vectors: np.ndarray) -> tuple[np.ndarray, ...]:
    """A basis of the vectors' span that does not depend on how they happen to be mixed."""
    # Rounding can split a multiple eigenvalue into a complex pair.
    parts = space.centred(np.concatenate([vectors.real, vectors.imag]))
    squares, mixes = np.linalg.eigh(space.inner(parts, parts))
    span = np.tensordot((mixes / np.sqrt(np.abs(squares) + 1e-300)).T[-len(vectors) :], parts, 1)
    weighted = space.inner(span, span @ _WEIGHTS[space.dimension])
    modes = np.tensordot(np.linalg.eigh(weighted)[1].T[::-1], span, 1)
    generic = np.random.default_rng(0).standard_normal(modes.shape[1:])
    signs = np.sign(np.tensordot(modes, generic, 2))
    # In space, continuing a mode into the voids would cost more than finding it.
    lengths = (
        _mean_lengths(space.cell, modes) if space.dimension == 2 else space.mean_lengths(modes)
    )
    return tuple(modes * (signs / lengths)[:, None, None])


def _mean_lengths(cell: Cell, modes: np.ndarray) -> np.ndarray:
    """The mean of ‖φ‖ over the whole cell, with φ continued into the holes by the filler."""
    basis = lattices.reduced(cell.lattice)
    copies = (cell.mesh.points + (lattices.around(1) @ basis)[:, None]).reshape(-1, 2)
    source = np.tile(np.arange(len(cell.mesh.points)), 9)
    # Far from the samples, only the walls matter.
    reach = np.where(np.isin(source, elements.rim(cell.mesh)[0]), 1.1, 0.65)
    near = np.abs(copies @ np.linalg.inv(basis)).max(axis=1) < reach
    copies, source = copies[near], source[near]
    distinct = np.unique(elements.coincident(copies, 1e-4 * cell.size))

    steps = (np.arange(-_SAMPLES, _SAMPLES) + 0.5) / _SAMPLES
    grid = lattices.grid(steps, steps)
    samples, grid = grid[np.abs(grid).max(axis=1) < 0.5] @ basis, grid @ basis
    in_holes = grid[cell.layout.group_at(grid) < 0]
    gaps = scipy.spatial.KDTree(copies).query(in_holes)[0]
    points = np.vstack([copies[distinct], in_holes[gaps > 0.3 * cell.size / _SAMPLES]])
    triangles = scipy.spatial.Delaunay(points / cell.size).simplices
    mesh = elements.anticlockwise(Mesh(points, triangles, "triangle", np.zeros(len(triangles))))
    # Nodes in a line on the hull make flat triangles.
    proper = elements.quadrature(mesh)[1].sum(axis=1) > 1e-10 * cell.size**2
    used = np.unique(mesh.elements[proper])
    known = used < len(distinct)
    filler = Filler(
        elements.select(mesh, proper),
        np.column_stack([known, known]),
        np.arange(len(used)),
        samples,
    )
    values = np.zeros((len(modes), len(used), 2))
    values[:, known] = modes[:, source[distinct][used[known]]]
    return np.array([elements.norm(filler.sample(mode)).mean() for mode in values])
