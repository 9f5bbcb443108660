"""Operations on the elements of a mesh: Jacobians, facets, order and numbering."""

from dataclasses import replace

import basix
import numpy as np
import scipy

from fenics_micromorph.geometry.mesh import Mesh

# Facets run anticlockwise, as (start, end, middle).
_FACETS = {
    "triangle": np.array([[1, 2, 3], [2, 0, 4], [0, 1, 5]]),
    "quadrilateral": np.array([[0, 1, 4], [2, 0, 5], [1, 3, 6], [3, 2, 7]]),
}
_MIRRORED = {"triangle": [0, 2, 1, 3, 5, 4], "quadrilateral": [0, 2, 1, 3, 5, 4, 7, 6, 8]}


def cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the cross product of plane vectors."""
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def norm(vectors: np.ndarray) -> np.ndarray:
    """Return the lengths of plane vectors."""
    return np.hypot(vectors[..., 0], vectors[..., 1])


def nearest(points: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return the index of the point nearest to each wanted position."""
    return scipy.spatial.KDTree(points).query(wanted)[1]


def rotation(angle: float) -> np.ndarray:
    """Return the matrix of an anticlockwise turn, in radians."""
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def _map(mesh: Mesh, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions and Jacobian determinants of reference points in every element."""
    element = basix.create_element(
        basix.ElementFamily.P,
        basix.CellType[mesh.shape],
        mesh.degree,
        basix.LagrangeVariant.equispaced,
    )
    position, *tangents = (
        element.tabulate(1, reference)[:, None, :, :, 0] @ (mesh.points[mesh.elements])
    )
    return position, cross(*tangents)


def jacobians(mesh: Mesh) -> np.ndarray:
    """Return Jacobian determinants on a grid over each element, its edges included."""
    grid = basix.create_lattice(basix.CellType[mesh.shape], 6, basix.LatticeType.equispaced, True)
    return _map(mesh, np.asarray(grid))[1]


def quadrature(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """Return the points (elements, n, 2) and weights (elements, n) of a rule of degree 4."""
    reference, weights = basix.make_quadrature(basix.CellType[mesh.shape], 4)
    points, determinants = _map(mesh, np.asarray(reference))
    return points, determinants * np.asarray(weights)


def anticlockwise(mesh: Mesh) -> Mesh:
    """Turn clockwise elements over."""
    mirrored = mesh.elements[:, _MIRRORED[mesh.shape][: mesh.elements.shape[1]]]
    clockwise = quadrature(mesh)[1].sum(axis=1) < 0
    return replace(mesh, elements=np.where(clockwise[:, None], mirrored, mesh.elements))


def facets(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """Return every element's facets, with the element on their left, and that element."""
    local = _FACETS[mesh.shape][:, : mesh.degree + 1]
    rows = mesh.elements[:, local].reshape(-1, local.shape[1])
    return rows, np.arange(len(rows)) // len(local)


def find_facets(known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return the row of `known` with the same start and end as each wanted facet, or -1."""
    if not len(known):
        return np.full(len(wanted), -1)
    keys, sought = ((rows[:, 0].astype(np.int64) << 32) + rows[:, 1] for rows in (known, wanted))
    order = np.argsort(keys, kind="stable")
    found = order[np.searchsorted(keys[order], sought).clip(max=len(keys) - 1)]
    return np.where(keys[found] == sought, found, -1)


def twins(rows: np.ndarray) -> np.ndarray:
    """Return the row that is each facet as its neighbour sees it, or -1 on the boundary."""
    return find_facets(rows, rows[:, [1, 0]])


def lips(mesh: Mesh) -> np.ndarray:
    """Return the pairs of facets (n, 2) that face each other across a quadratic mesh's slits."""
    rows = facets(mesh)[0]
    rim = np.flatnonzero(twins(rows) < 0)
    arcs = mesh.points[rows[rim]]
    first = coincident(arcs.mean(axis=1), 1e-7 * norm(arcs[:, 1] - arcs[:, 0]).min())
    return np.column_stack([rim, rim[first]])[rim != rim[first]]


def with_boundaries(mesh: Mesh, ends: dict[str, np.ndarray]) -> Mesh:
    """Name the facets between the given end vertices. Pairs that are no facet are left out.

    Rows of one node are points, and are kept if an element uses them.
    """
    rows = facets(mesh)[0]
    boundaries = {}
    for name, pairs in ends.items():
        if pairs.shape[1] == 1:
            boundaries[name] = np.intersect1d(pairs, mesh.elements)[:, None]
            continue
        forward, backward = find_facets(rows, pairs), find_facets(rows, pairs[:, [1, 0]])
        found = np.maximum(forward, backward)
        boundaries[name] = rows[np.unique(found[found >= 0])]
    return replace(mesh, boundaries=boundaries)


def quadratic(mesh: Mesh) -> Mesh:
    """Raise a linear mesh to second order, with straight edges."""
    if mesh.degree == 2:
        return mesh
    edges, index = np.unique(np.sort(facets(mesh)[0]), axis=0, return_inverse=True)
    points = np.vstack([mesh.points, mesh.points[edges].mean(axis=1)])
    elements = np.hstack([mesh.elements, len(mesh.points) + index.reshape(mesh.elements.shape)])
    if mesh.shape == "quadrilateral":
        elements = np.column_stack([elements, len(points) + np.arange(len(elements))])
        points = np.vstack([points, mesh.points[mesh.elements].mean(axis=1)])
    return with_boundaries(replace(mesh, points=points, elements=elements), mesh.boundaries)


def select(mesh: Mesh, keep: np.ndarray | slice = slice(None)) -> Mesh:
    """Keep some elements, with their nodes and their named facets."""
    part = with_boundaries(replace(mesh, elements=mesh.elements[keep]), mesh.boundaries)
    used = np.unique(part.elements)
    return replace(
        mesh,
        points=mesh.points[used],
        elements=np.searchsorted(used, part.elements),
        groups=mesh.groups[keep],
        boundaries={name: np.searchsorted(used, rows) for name, rows in part.boundaries.items()},
    )


def components(size: int, pairs: np.ndarray) -> np.ndarray:
    """Label the items that `pairs` join by the lowest item among them."""
    graph = scipy.sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(size, size))
    labels = scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
    return np.unique(labels, return_index=True)[1][labels]


def pieces(mesh: Mesh) -> np.ndarray:
    """Label each element by the lowest one that it is joined to through edges."""
    rows, owners = facets(mesh)
    other = twins(rows)
    return components(len(mesh.elements), np.column_stack([owners, owners[other]])[other >= 0])


def coincident(points: np.ndarray, tolerance: float) -> np.ndarray:
    """Return for each point the first one at the same place."""
    # Close points share a box in one of four staggered grids. Loading a k-d tree would take
    # longer than meshing a built-in cell does.
    first = np.arange(len(points))
    for offset in ((0, 0), (0, 0.5), (0.5, 0), (0.5, 0.5)):
        boxes = np.floor(points / (2 * tolerance) + offset) @ [1, 1j]
        box = np.unique(boxes, return_inverse=True)[1]
        lowest = np.full(len(points), len(points))
        np.minimum.at(lowest, box, first)
        first = lowest[box]
    return first


def welded(mesh: Mesh, tolerance: float, slit: np.ndarray | None = None) -> Mesh:
    """Merge the nodes that coincide, and drop those that no element uses.

    The facets marked in `slit` stay open: nodes on them merge only across other facets.
    """
    first = coincident(mesh.points, tolerance)
    slit = np.zeros(0, dtype=bool) if slit is None else slit
    if slit.any():
        rows = facets(mesh)[0][:, :2]
        other = twins(first[rows])
        pairs = np.dstack([rows, rows[other, ::-1]])[(other >= 0) & ~slit]
        apart = np.intersect1d(np.flatnonzero(np.isin(first, first[rows[slit]])), rows)
        mesh = replace(mesh, points=mesh.points[first])
        first[apart] = components(len(first), pairs.reshape(-1, 2))[apart]
    boundaries = {name: first[rows] for name, rows in mesh.boundaries.items()}
    mesh = replace(mesh, elements=first[mesh.elements], boundaries=boundaries)
    return select(_own_middles(mesh) if slit.any() and mesh.degree == 2 else mesh)


def _own_middles(mesh: Mesh) -> Mesh:
    """Copy the middle nodes that two different edges use."""
    rows = facets(mesh)[0]
    middles = rows[:, 2].copy()
    shared = (twins(rows) < 0) & (np.bincount(middles)[middles] > 1)
    second = np.setdiff1d(np.flatnonzero(shared), np.unique(middles, return_index=True)[1])
    points = np.vstack([mesh.points, mesh.points[middles[second]]])
    middles[second] = np.arange(len(mesh.points), len(points))
    elements = mesh.elements.copy()
    elements[:, _FACETS[mesh.shape][:, 2]] = middles.reshape(len(elements), -1)
    return replace(mesh, points=points, elements=elements)


def joined(mesh: Mesh, copies: np.ndarray, tolerance: float) -> Mesh:
    """Join copies of a quadratic mesh, given by their nodes (copies, nodes, 2). Slits stay open."""
    offsets = len(mesh.points) * np.arange(len(copies))[:, None, None]
    whole = replace(
        mesh,
        points=copies.reshape(-1, 2),
        elements=(mesh.elements + offsets).reshape(-1, mesh.elements.shape[1]),
        groups=np.tile(mesh.groups, len(copies)),
        boundaries={},
    )
    slit = np.isin(np.arange(len(facets(mesh)[0])), lips(mesh))
    return anticlockwise(welded(whole, tolerance, np.tile(slit, len(copies))))


def along(arcs: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions and tangents at `t` in [0, 1] on arcs (start, end, middle)."""
    slopes = np.stack([4 * t - 3, 4 * t - 1, 4 - 8 * t], axis=-1)
    return (arc_weights(t)[..., None] * arcs).sum(-2), (slopes[..., None] * arcs).sum(-2)


def foot(arcs: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the `t` in [0, 1] at which each arc comes nearest to its point."""
    t = np.full(arcs.shape[:-2], 0.5)
    for _ in range(5):
        position, tangent = along(arcs, t)
        t = (t + ((points - position) * tangent).sum(-1) / (tangent**2).sum(-1)).clip(0, 1)
    return t


def arc_weights(t: np.ndarray) -> np.ndarray:
    """Return the quadratic shape functions of a facet at `t` in [0, 1]."""
    return np.stack([(1 - t) * (1 - 2 * t), t * (2 * t - 1), 4 * t * (1 - t)], axis=-1)
