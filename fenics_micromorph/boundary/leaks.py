"""Whether voids that run from cell to cell let a pressure out of a specimen."""

import numpy as np

from fenics_micromorph.boundary.supports import Boundary
from fenics_micromorph.common.errors import InputError
from fenics_micromorph.geometry.cells.cell import Cell
from fenics_micromorph.geometry.voids import enclosures, wall_facets

_OPEN = "voids that run from cell to cell are open where they reach the specimen's outside"


def resolved_leak(cell: Cell, boundary: Boundary) -> dict[str, str]:
    """A warning, if a resolved specimen has its pressure in only some kinds of void."""
    if not _openings(cell, boundary)[0].any():
        return {}
    return {"pressure": f"{_OPEN}, so the pressure acts only in the closed voids"}


def homogenized_leak(cell: Cell, boundary: Boundary, own: np.ndarray) -> dict[str, str]:
    """Refuse a pressure that would escape, or say what is taken to hold it in.

    Args:
        cell: That of a region. The pressure acts in all its voids alike.
        boundary: The specimen's.
        own: Marks the facets of the outline that belong to the region.
    """
    openings, mixed = _openings(cell, boundary)
    if not (openings := openings & own).any():
        return {}
    outline = boundary.outline
    normals = outline.normals[openings].sum(axis=1)
    across = np.abs(normals) > 1e-6 * np.abs(normals).max(axis=1, keepdims=True)
    held = boundary.held[outline.rows[openings], : cell.dimension].all(axis=1)
    if (across & ~held).any():
        start = (
            "a homogenized model cannot keep the pressure to the closed voids, as fm.DNS does"
            if mixed
            else "the pressure has nothing to act on: the specimen has no closed holes"
        )
        raise InputError(
            f"{start}, since {_OPEN}. To seal them, cover the specimen with a region of fm.Solid, "
            "or use infinite()"
        )
    return {
        "pressure": f"{_OPEN}. The supports there are taken to seal them, so the pressure acts in "
        "all voids; fm.DNS leaves them open"
    }


def _openings(cell: Cell, boundary: Boundary) -> tuple[np.ndarray, bool]:
    """Mark the outline's facets that voids run into, and tell whether others are closed."""
    walls = wall_facets(cell.mesh, cell.lattice)
    voids = enclosures(cell.mesh, cell.lattice, cell.periodicity, walls)
    runs = np.vstack([np.empty((0, cell.dimension)), *(void.runs for void in voids)])
    normals = boundary.outline.normals.sum(axis=1)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    # A channel along a face is cut only there, like any hole at an edge.
    crossed = np.abs(normals @ runs.T) > 1e-6 * np.linalg.norm(runs, axis=1)
    outside = np.abs(normals[:, 1]) > 1e-6 if boundary.tied.any() else np.ones(len(normals), bool)
    openings = crossed & outside[:, None]
    owners = np.repeat(np.arange(len(voids)), [len(void.runs) for void in voids])
    return openings.any(axis=1), len(set(owners[openings.any(axis=0)])) < len(voids)
