"""The outline of a specimen that is to be resolved, and the structure in each part of it."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from fenics_micromorph.common import limits
from fenics_micromorph.common.errors import InputError
from fenics_micromorph.common.regional import Regional
from fenics_micromorph.geometry import elements, lattices
from fenics_micromorph.geometry.cells.cell import Cell
from fenics_micromorph.geometry.curves import Curve, Locator, polygon_sides
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.meshing.triangles import check_count
from fenics_micromorph.geometry.outlines import chains
from fenics_micromorph.geometry.specimens.sides import facing_nodes
from fenics_micromorph.geometry.specimens.specimen import Specimen
from fenics_micromorph.geometry.variation import Variation


class Structure(Protocol):
    """What is laid over a region."""

    @property
    def cell(self) -> Cell:
        """The microstructure."""

    @property
    def shift(self) -> tuple[float, ...]:
        """ζ. The specimen's point X has the material of the cell's point X + ζ."""

    @property
    def mesh_size(self) -> float:
        """The element size."""

    @property
    def degree(self) -> int:
        """The least that its elements may have."""

    @property
    def variation(self) -> Variation | None:
        """How the holes differ from the cell's."""


class Domain[Kind: Structure]:
    """A specimen that can be resolved. Regions that share a structure count as one.

    Unless it is to be `meshed`, it may have any number of holes.

    Attributes:
        structures: Each one once, in the order of the specimen's regions.
        mesh: Quadratic elements with the named boundaries, whose groups index `structures`.
        areas: The area or volume under each structure.
        periods: The periods between the specimen's sides as rows, or no rows if they are free.
    """

    def __init__(self, specimen: Specimen, regional: Regional[Kind], meshed: bool = True) -> None:
        self.specimen, mesh = specimen, _macro_mesh(specimen, regional.main.cell)
        by_group = regional.for_groups(mesh.group_names)
        distinct = {id(structure): structure for structure in by_group}
        self.structures = list(distinct.values())
        kinds = np.array([list(distinct).index(id(structure)) for structure in by_group])
        self.mesh = mesh = replace(mesh, groups=kinds[mesh.groups])
        self.areas = np.bincount(mesh.groups, elements.quadrature(mesh)[1].sum(axis=1))
        slit = any(structure.cell.layout.slit for structure in self.structures)
        if slit or len(elements.lips(mesh)):
            raise InputError(
                f"the {'cell' if slit else 'specimen'} has a slit of duplicate nodes, which a "
                "resolved mesh cannot keep: give the slit a width, or use a homogenized model"
            )
        if meshed:
            self._check_count()
        self.periods = self._periods() if specimen.periodic else np.empty((0, mesh.dimension))

    def wraps(self, kind: int) -> bool:
        """Whether a structure reaches both periodic sides."""
        if not self.specimen.periodic:
            return False
        nodes = self.mesh.elements[self.mesh.groups == kind]
        return all(np.isin(self.mesh.boundaries[s][:, -1], nodes).any() for s in ("left", "right"))

    def sides(self) -> tuple[list[Curve], np.ndarray, dict[str, list[int]]]:
        """Return the smooth sides around and between the connected pieces of the regions.

        Returns:
            The sides; for each, an element that stands for the piece on its left and on its
            right, or -1 outside; and the indices of those in each named boundary.
        """
        mesh, (rows, owners) = self.mesh, elements.facets(self.mesh)
        twins = elements.twins(rows)
        pairs = np.column_stack([owners, owners[twins]])
        alike = (twins >= 0) & np.equal(*mesh.groups[pairs].T)
        banks = elements.components(len(mesh.elements), pairs[alike])[pairs]
        banks[twins < 0, 1] = -1
        keep = banks[:, 0] > banks[:, 1]
        curves = {name: facets for name, facets in mesh.boundaries.items() if facets.shape[1] > 1}
        named = [np.isin(rows[keep, 2], facets[:, 2]) for facets in curves.values()]
        spacing = min(min(s.mesh_size, s.cell.size) for s in self.structures) / 8
        found = chains(mesh.points, rows[keep], np.column_stack([banks[keep], *named]), spacing)
        labels = np.array([label for _, label in found])
        names = {name: np.flatnonzero(labels[:, i]).tolist() for i, name in enumerate(curves, 2)}
        sides = [_evened(side, spacing) if len(self.structures) > 1 else side for side, _ in found]
        return sides, labels[:, :2], names

    def is_symmetric(self, signs: np.ndarray) -> bool:
        """Whether a reflection about the centre lines maps the regions' borders onto their like."""
        sides, banks, _ = self.sides()
        kinds = np.where(banks < 0, -1, self.mesh.groups[banks])
        far = self.mesh.points.min(axis=0) + self.mesh.points.max(axis=0)
        for kind in range(1, len(self.structures)):
            outline = [side for side, pair in zip(sides, kinds, strict=True) if kind in pair]
            points = np.concatenate([side.points for side in outline])
            gaps = Locator(outline).feet(np.where(signs > 0, points, far - points)).distance
            if np.abs(gaps).max() > 1e-3 * min(s.cell.size for s in self.structures):
                return False
        return True

    def _check_count(self) -> None:
        if self.mesh.dimension == 2:
            # However large the elements, each hole takes a few dozen.
            sizes = np.array([min(s.mesh_size, s.cell.size / 3) for s in self.structures])
            check_count(
                self.areas @ (sizes.min() / sizes) ** 2, sizes.min(), limits.RESOLVED_ELEMENTS
            )
            return
        total = self.areas @ [len(s.cell.mesh.elements) / s.cell.area for s in self.structures]
        if total > limits.TILED_ELEMENTS:
            raise InputError(
                f"the resolved specimen would have {total:,.0f} elements, past the limit of "
                f"{limits.TILED_ELEMENTS:,}: use a coarser cell, or a homogenized model"
            )

    def _periods(self) -> np.ndarray:
        return np.array([self._period(axis) for axis in range(0, self.mesh.dimension, 2)])

    def _period(self, axis: int) -> np.ndarray:
        far, near = facing_nodes(self.mesh, axis)
        length = (self.mesh.points[far, axis] - self.mesh.points[near, axis]).mean()
        period = length * np.eye(self.mesh.dimension)[axis]
        for layout in (s.cell.layout for k, s in enumerate(self.structures) if self.wraps(k)):
            if not layout.is_uniform and not lattices.are_periods(period, layout.primitive):
                shortest = lattices.period_along(layout.primitive, axis)
                hint = f"repeats every {shortest:.9g}" if shortest else "does not repeat"
                raise InputError(
                    f"the {'depth' if axis else 'width'} {length:.9g} is no period of the "
                    f"structure, which {hint} along X{axis + 1}"
                )
        return period


def _evened(side: Curve, spacing: float) -> Curve:
    """Space a straight side's points evenly: crowded ones hide a thin region's other side."""
    start, end = side.points[[0, -1]]
    if elements.norm(end - start) < (1 - 1e-12) * side.lengths[-1]:
        return side
    return polygon_sides(np.array([start, end]), spacing)[0]


def _macro_mesh(specimen: Specimen, cell: Cell) -> Mesh:
    """Return a quadratic mesh with the specimen's outline, regions and named boundaries."""
    if specimen.kind == "file" or specimen.regions or not specimen.fits_grid:
        return elements.quadratic(specimen.mesh(cell))
    lines = [np.array([0, length]) for length in specimen.extent(cell)]
    return elements.quadratic(specimen.grid(*lines))
