"""Recover smooth outlines, and the structure that they repeat, from a mesh."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from fenics_micromorph.geometry import elements, lattices
from fenics_micromorph.geometry.curves import VOID, Curve, turn
from fenics_micromorph.geometry.layout import Layout
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.periodic import Rim

_CORNER = np.radians(5)
MOST_REPEATS = 8  # along one period of a cell


def chains(
    points: np.ndarray, facets: np.ndarray, labels: np.ndarray, spacing: float
) -> list[tuple[Curve, np.ndarray]]:
    """Join facets into curves, broken at corners and where the labels change.

    Args:
        points: The nodes' positions.
        facets: Rows of start, end and inner nodes.
        labels: A row for each facet.
        spacing: The largest distance between a curve's points.

    Returns:
        Each curve, with the labels of its facets.
    """
    arcs = points[facets]
    first, last = (elements.along(arcs, np.full(len(arcs), t))[1] for t in (0.0, 1.0))
    leaving = {
        (start, *label): i
        for i, (start, label) in enumerate(zip(facets[:, 0], labels, strict=True))
    }
    meeting = np.bincount(facets[:, :2].ravel())
    following = {}
    for i, end in enumerate(facets[:, 1]):
        j = leaving.get((end, *labels[i]))
        if j is not None and meeting[end] == 2 and abs(turn(last[i], first[j])) < _CORNER:
            following[i] = j
    heads = sorted(set(range(len(facets))) - set(following.values()))
    curves, seen = [], set()
    for head in (*heads, *range(len(facets))):
        parts, i = [arcs[head, :1]], head
        while i >= 0 and i not in seen:
            seen.add(i)
            number = 4 + int(elements.norm(arcs[i, 1] - arcs[i, 0]) / spacing)
            parts.append(elements.along(arcs[i], np.linspace(0, 1, number + 1)[1:])[0])
            i = following.get(i, -1)
        if len(parts) > 1:
            curves.append((Curve(np.concatenate(parts)), labels[head]))
    return curves


def interfaces(mesh: Mesh, lattice: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a periodic mesh's facets on holes and between groups, and the groups beside each."""
    rows, owners = elements.facets(mesh)
    twins = elements.twins(rows)
    rim = Rim(mesh)
    facing = rim.contacts(lattice).facing
    left, right = mesh.groups[owners], mesh.groups[owners[twins]]
    right[twins < 0] = np.where(facing < 0, VOID, mesh.groups[rim.owners[facing]])
    lips = elements.lips(mesh)
    right[lips] = left[lips[:, ::-1]]
    keep = left > right
    return rows[keep], np.column_stack([left, right])[keep]


def layout_of(mesh: Mesh, lattice: np.ndarray, mesh_size: float) -> Layout:
    """Return the structure made of a periodic mesh's hole outlines and material interfaces."""
    rows, labels = interfaces(mesh, lattice)
    curves = tuple(
        replace(curve, left=int(label[0]), right=int(label[1]))
        for curve, label in chains(mesh.points, rows, labels, mesh_size / 24 / (mesh.degree - 1))
    )
    slit = len(elements.lips(mesh)) > 0
    layout = Layout(lattice, lattice, curves, mesh.group_names, slit=slit, traced=True)
    if not curves or layout.slit:
        return layout
    # Straight edges give each copy of a hole another polygon.
    arcs = mesh.points[rows]
    bulge = elements.norm(arcs[:, 2:].mean(axis=1) - arcs[:, :2].mean(axis=1)).max()
    tolerance = mesh_size * (0.01 if bulge > 1e-4 * mesh_size + mesh.noise else 0.1) + mesh.noise
    return replace(layout, primitive=_primitive(layout, mesh, tolerance))


def _primitive(layout: Layout, mesh: Mesh, tolerance: float) -> np.ndarray:
    """Return the smallest lattice on which the outlines and groups repeat."""
    outline = np.concatenate([c.at(np.linspace(0, c.lengths[-1], 12)) for c in layout.curves])
    samples = np.unique(mesh.groups, return_index=True)[1]
    samples = np.union1d(samples, np.linspace(0, len(mesh.groups) - 1, 200).astype(int))
    centres = mesh.points[mesh.elements[samples, 3:]].mean(axis=1)

    def repeats(shift: np.ndarray) -> bool:
        if any(layout.nearest(p + shift)[1].max() > tolerance for p in (outline[:6], outline)):
            return False
        groups, distance = layout.nearest(centres + shift)
        return bool(((groups == mesh.groups[samples]) | (distance < tolerance)).all())

    basis = lattices.reduced(layout.lattice)
    fractions = [lattices.grid(range(n), range(n))[1:] / n for n in range(2, MOST_REPEATS + 1)]
    found = [shift for shift in np.unique(np.vstack(fractions), axis=0) @ basis if repeats(shift)]
    if not found:
        return layout.lattice
    periods = (np.array([(0, 0), *found])[:, None] + lattices.around(1) @ basis).reshape(-1, 2)
    periods = periods[np.argsort(elements.norm(periods), kind="stable")[1:]]
    pairs = map(np.array, combinations(periods, 2))
    least = lattices.area(basis) / (len(found) + 2)
    a, b = next(pair for pair in pairs if lattices.area(pair) > least)
    # A hexagonal lattice has a third shortest period, which may be the one along X1.
    third = [c for c in (a + b, a - b) if elements.norm(c) < 1.001 * elements.norm(b)]
    return lattices.upright(np.array([a, b, *third]))
