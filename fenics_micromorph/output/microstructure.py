"""The solid of a whole specimen: as a DNS meshed it, or rebuilt from a homogenized result."""

from dataclasses import replace

import numpy as np
import scipy

from fenics_micromorph.common.aliases import Arrays
from fenics_micromorph.common.errors import InputError
from fenics_micromorph.geometry import elements, lattices
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.skins import Skin, colours_at, for_drawing, triangles
from fenics_micromorph.geometry.subdivision import Subdivision
from fenics_micromorph.kinematics import Kinematics
from fenics_micromorph.output import surfaces
from fenics_micromorph.output.record import kinematics_of, regions_of
from fenics_micromorph.output.sampling import PlaneSampler, sampler_of

_MOST_ELEMENTS = 1_000_000


class Microstructure:
    """Triangles on the solid or, in three dimensions, on its skin.

    Attributes:
        points: Their undeformed nodes.
        faces: Their node numbers.

    A step may hold more than a run records. For region k, `solved{k}` lists some Gauss points, and
    `w{k}` has their solved cells by node. `colours{k}` is likewise, or on a solid region's mesh.
    """

    def __init__(self, geometry: Arrays) -> None:
        self._regions: list[_Region | _Meshed] = []
        if "cell_points" not in geometry:
            self._regions.append(_Meshed(geometry))
        for kind, region in enumerate(regions_of(geometry) if "cell_points" in geometry else ()):
            make = _Meshed if region.get("solid") else _Region
            self._regions.append(make(region, kind))
        self.points = np.vstack([region.points for region in self._regions])
        offsets = np.cumsum([0, *(len(region.points) for region in self._regions)])
        self.faces = np.vstack([r.faces + n for r, n in zip(self._regions, offsets, strict=False)])

    def displacement(self, step: Arrays) -> np.ndarray:
        """The nodes' displacement: u = v0 + Σ v_k φ_k + w, if homogenized."""
        return np.vstack([region.displacement(step) for region in self._regions])

    def colours(self, step: Arrays) -> np.ndarray:
        """The step's colours, at the nodes."""
        return np.concatenate([region.colours(step) for region in self._regions])


class _Meshed:
    """A DNS, or the macro elements of a region that has no microstructure, as they are."""

    def __init__(self, geometry: Arrays, kind: int | None = None) -> None:
        mesh, self._nodes = surfaces.widened(geometry)
        members = slice(None) if kind is None else geometry["kinds"] == kind
        skin = Skin(replace(mesh, elements=mesh.elements[members], groups=mesh.groups[members]))
        self.points, self.faces, self._moved = skin.points, skin.faces, skin.moved
        self._name = "colours" if kind is None else f"colours{kind}"

    def displacement(self, step: Arrays) -> np.ndarray:
        return self._moved @ step["displacement"][self._nodes]

    def colours(self, step: Arrays) -> np.ndarray:
        return colours_at(self._moved, step[self._name])


class _Region:
    """One kind of cell, laid over the macro elements that have it."""

    def __init__(self, geometry: Arrays, kind: int) -> None:
        self._geometry, self._kind, self._members = geometry, kind, geometry["kinds"] == kind
        own = geometry | {"elements": geometry["elements"][self._members]}
        fine = _drawn_cell(geometry)
        (self.points, self.faces, carried), self._moved = _tiled(own, fine), fine.interpolation
        count = len(geometry["modes"]) + len(geometry["fluctuation_rates"])
        self._shapes, X, nodes = carried[:, :count], carried[:, -2], carried[:, -1, 0].round()
        # Each point is a node of the cell, unless clipping has made it.
        self._nodes, cell = nodes.astype(int), fine.mesh.points
        if (made := elements.norm(cell[self._nodes] - X) > 1e-6 * geometry["size"]).any():
            self._nodes[made] = elements.nearest(cell, X[made])
        self._at_points = sampler_of(own).matrix(self.points)
        if len(geometry.get("motion", ())):
            terms = self._smoothed(geometry["motion_terms"])
            self.points = self.points + np.einsum("pk,pki->pi", terms, carried[:, count:-2])

    def _smoothed(self, rows: np.ndarray) -> np.ndarray:
        """From the Gauss points to its own, so that nothing tears at the edges of elements."""
        mesh = surfaces.mesh_of(self._geometry)
        means = surfaces.element_means(mesh, rows).T
        nodal = [surfaces.nodal_means(mesh.elements, entry, 1.0 * self._members) for entry in means]
        return self._at_points @ np.column_stack(nodal)

    def displacement(self, step: Arrays) -> np.ndarray:
        kinematics, q = kinematics_of(self._geometry), self._smoothed(step["q"])
        q[:, kinematics.amplitudes] = self._at_points @ step["v"]
        modes, rates = np.split(self._shapes[:, :, None].swapaxes(0, 1), [kinematics.modes])
        w = np.einsum("pk,kpni->pni", _unturned(kinematics, q), rates)
        if (solved := step.get(f"solved{self._kind}")) is not None:
            # Only what is not linear is blended, so the pattern still fades at a clamped edge.
            seen = _unturned(kinematics, step["q"][solved])
            linear = np.tensordot(seen, self._geometry["fluctuation_rates"], 1)
            rest = _interpolated(self._moved, step[f"w{self._kind}"] - linear)
            w += self._blended(solved, rest)[:, None]
        # Each point is the centre of a cell of its own.
        own = kinematics.displacement(q, 0 * w, modes, w)
        return self._at_points @ step["displacement"] + own[:, 0]

    def colours(self, step: Arrays) -> np.ndarray:
        values = colours_at(self._moved, step[f"colours{self._kind}"].T)[..., None]
        return self._blended(step[f"solved{self._kind}"], values)[:, 0]

    def _blended(self, solved: np.ndarray, fields: np.ndarray) -> np.ndarray:
        """Fields by node, cell and component, taken to each point from the cells around it."""
        axes = surfaces.mesh_of(self._geometry).axes
        tree = scipy.spatial.KDTree(self._geometry["gauss_points"][solved][:, axes])
        gaps, cells = tree.query(self.points[:, axes], 2 * len(axes) + 1)
        # Shepard's weights fall to zero at the farthest cell, so that nothing jumps.
        nearness = 1 / (gaps + 1e-9 * self._geometry["size"])
        weights = (nearness - (1 - 1e-6) * nearness[:, -1:]) ** 2
        weights /= weights.sum(axis=1, keepdims=True)
        around = fields[self._nodes[:, None], cells.clip(max=len(solved) - 1)]
        return np.einsum("pc,pci->pi", weights, around)


def _unturned(kinematics: Kinematics, q: np.ndarray) -> np.ndarray:
    """Rows of q as their cells see them."""
    (H, v, slopes), identity = kinematics.split(q), np.eye(kinematics.dimension)
    unturned = kinematics.frames(H).mT @ (identity + H) - identity
    return kinematics.join(unturned, v, slopes, q[:, kinematics.values])


def _interpolated(moved: "scipy.sparse.csr_matrix", fields: np.ndarray) -> np.ndarray:
    """Fields by number, node and component, as rows for the points that they are taken to."""
    count, nodes, width = fields.shape
    return (moved @ fields.swapaxes(0, 1).reshape(nodes, -1)).reshape(-1, count, width)


def _drawn_cell(geometry: Arrays) -> Subdivision:
    """The cell, with the nodes that its size in the picture calls for."""
    cell, extent = surfaces.cell_of(geometry), geometry["extent"]
    cells = extent.prod() / lattices.area(geometry["lattice"])
    total = cells * len(cell.elements)
    if total > _MOST_ELEMENTS:
        raise InputError(
            f"the microstructure of {cells:,.0f} cells has {total:,.0f} elements, "
            f"and at most {_MOST_ELEMENTS:,} can be drawn: draw the fields and the cells"
        )
    return for_drawing(cell, total)


def _tiled(geometry: Arrays, fine: Subdivision) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cells over the specimen, one centred on its origin: nodes, triangles, and their fields."""
    cell, extent = fine.mesh, geometry["extent"]
    X = cell.points
    centres = _centres(geometry["lattice"], -X.max(axis=0), extent - X.min(axis=0))
    labels = np.stack([X, np.indices(X.shape)[0]], axis=1)
    motion = geometry.get("motion", geometry["modes"][:0])
    fields = np.vstack([geometry["modes"], geometry["fluctuation_rates"], motion])
    shapes = np.hstack([_interpolated(fine.interpolation, fields), labels])
    return (_clipped if cell.dimension == 2 else _selected)(geometry, cell, centres, shapes)


def _clipped(
    geometry: Arrays, cell: Mesh, centres: np.ndarray, shapes: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Plane cells, cut along the specimen's outline."""
    import pyvista

    used, faces = np.unique(triangles(cell.shape, cell.elements), return_inverse=True)
    points = (cell.points[used] + centres[:, None]).reshape(-1, 2)
    faces = faces.reshape(-1, 3) + len(used) * np.arange(len(centres))[:, None, None]
    sheet = pyvista.PolyData.from_regular_faces(
        np.pad(points, ((0, 0), (0, 1))), faces.reshape(-1, 3)
    )
    sheet["depth"] = PlaneSampler(geometry).depth(points)
    sheet["shapes"] = np.tile(shapes[used].reshape(len(used), -1), (len(centres), 1))
    sheet = sheet.clip_scalar(scalars="depth", invert=False).triangulate()
    shapes = np.array(sheet["shapes"]).reshape(sheet.n_points, -1, 2)
    return np.array(sheet.points[:, :2]), np.array(sheet.regular_faces), shapes


def _selected(
    geometry: Arrays, cell: Mesh, centres: np.ndarray, shapes: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The skin of those elements of cells in space whose centres lie in the specimen."""
    middles = cell.points[cell.elements].mean(axis=1) + centres[:, None]
    inside = sampler_of(geometry).holds(middles.reshape(-1, 3)).reshape(len(centres), -1)
    rows, owners = elements.facets(cell)
    twins = elements.twins(rows, cell.corners)
    copies, facets = np.nonzero(inside[:, owners] & ((twins < 0) | ~inside[:, owners[twins]]))
    faces = triangles(cell.facet_shape, rows[facets] + len(cell.points) * copies[:, None])
    used, faces = np.unique(faces, return_inverse=True)
    copies, nodes = np.divmod(used, len(cell.points))
    return cell.points[nodes] + centres[copies], faces.reshape(-1, 3), shapes[nodes]


def _centres(lattice: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The lattice's points within a box."""
    corners = lattices.grid(*np.column_stack([low, high])) @ np.linalg.inv(lattice)
    spans = zip(np.floor(corners.min(axis=0)), corners.max(axis=0) + 1, strict=True)
    centres = lattices.grid(*(np.arange(*span) for span in spans)) @ lattice
    return centres[((low < centres) & (centres < high)).all(axis=1)]
