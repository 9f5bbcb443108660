"""How much a specimen's edges matter, which homogenization sees only in part."""

from dataclasses import dataclass

import numpy as np
import scipy

from fenics_micromorph.boundary.supports import Boundary
from fenics_micromorph.common.ranking import Measured
from fenics_micromorph.geometry import lattices
from fenics_micromorph.geometry.cells.cell import Cell
from fenics_micromorph.geometry.voids import border_facets, enclosures, wall_facets

# Measured for the paper's cell: the error in stress times the number of holes between two such
# edges, before and after buckling.
_EDGES = {"free": (0.29, 0.41, "stiff"), "clamped": (0.07, 0.25, "soft")}
# The same for free edges that cut holes, whose stubs carry nothing: from the hexagonal cell.
_CUT = (0.9, 0.9, "stiff")
_NOTABLE = 0.05
# A hole that is narrower than this share of the widest does not count as one.
_SMALL = 0.3


@dataclass(frozen=True)
class Edges:
    """The kind of edges that costs a specimen most.

    Attributes:
        kind: "free" or "clamped".
        across: How many holes lie between two such edges.
        before: The likely error in stress, before buckling.
        after: The same after it.
        sense: Whether the model is too "stiff" or too "soft".
    """

    kind: str = "free"
    across: float = np.inf
    before: float = 0.0
    after: float = 0.0
    sense: str = "stiff"

    def warning(self, dimension: int, accuracy: float | None) -> str | None:
        """The message, if the error is likely to be notable, or more than the user will take."""
        notable = min(_NOTABLE, accuracy or 1)
        if self.after < notable * (1 + 1e-6):
            return None
        before, after = (
            f"{100 * share:.{int(notable < 0.02)}f} %" for share in (self.before, self.after)
        )
        if dimension == 3:
            message = (
                f"the specimen has few voids for the area of its {self.kind} faces: "
                f"judging by plane cells, it is too {self.sense} by some {after} after "
                "buckling, and by more if it bends; check it with fm.DNS"
            )
        else:
            message = (
                f"the specimen is only {self.across:.3g} holes across, between its {self.kind} "
                f"edges: it is likely too {self.sense} by about {before} before buckling and "
                f"{after} after, and by more if it bends; fm.DNS is the better tool at this size"
            )
        return Measured.of(message, self.after)


def edges_of(cell: Cell, boundary: Boundary, area: float) -> Edges:
    """Judge a specimen's edges."""
    if cell.layout.is_uniform:
        return Edges()
    outline, kinds, spacing = boundary.outline, boundary.edge_kinds(), hole_spacing(cell)
    shares = {kind: outline.sizes[on].sum() * spacing / (2 * area) for kind, on in kinds.items()}
    # The cells lie as in a DNS with no shift. Voids that overlap are cut by any face.
    cuts = cell.dimension == 2 and (cell.layout.group_at(outline.points[kinds["free"]]) < 0).any()
    edges = _EDGES | {"free": _CUT} if cuts else _EDGES
    kind = max(edges, key=lambda kind: edges[kind][1] * shares[kind])
    (before, after, sense), share = edges[kind], float(shares[kind])
    return Edges(kind, 1 / share, before * share, after * share, sense) if share else Edges()


def hole_spacing(cell: Cell) -> float:
    """How far apart the holes are, or else the inclusions. A period may hold several."""
    mesh, d = cell.mesh, cell.dimension
    walls = wall_facets(mesh, cell.lattice)
    holes = enclosures(
        mesh, cell.lattice, cell.periodicity, walls if len(walls) else border_facets(mesh)
    )
    if not holes or any(len(hole.runs) for hole in holes):
        return cell.size
    widest = max(hole.width for hole in holes)
    centres = np.array([hole.centre for hole in holes if hole.width > _SMALL * widest])
    basis = lattices.reduced(cell.lattice)
    centres = centres @ np.linalg.inv(basis) % 1 @ basis
    images = (centres + (lattices.around(1, d) @ basis)[:, None]).reshape(-1, d)
    nearest = np.median(scipy.spatial.KDTree(images).query(centres, [2])[0])
    # Holes in pairs or at random lie nearer to one neighbour than their number says.
    spacing = max(nearest, (cell.area / len(centres)) ** (1 / d))
    # The centres are only as good as the mesh.
    return float(spacing) if spacing < 0.97 * cell.size else cell.size
