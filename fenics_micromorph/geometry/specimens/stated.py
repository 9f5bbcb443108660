"""Regions that are stated exactly, as shapes with names."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fenics_micromorph.common.errors import InputError
from fenics_micromorph.geometry.cells.from_shapes import Shape
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.places import Place

# The region that no shape covers.
_REST = "rest"
# As shares of the specimen's size: what meshes merge, and what is only round-off.
_THINNEST, _ROUND_OFF = 2e-6, 1e-12


@dataclass(frozen=True)
class Stated:
    """Shapes, of which later ones cover earlier ones, and the name of each one's region."""

    names: tuple[str, ...]
    shapes: tuple[Place, ...]

    def __call__(self, X: np.ndarray) -> np.ndarray:
        """Return the region of each point, for X of shape (d, points)."""
        return np.array([_REST, *self.names])[self._top(X.T)]

    @property
    def groups(self) -> list[tuple[int, Place]]:
        """Each shape, with a number of its own from 1."""
        return list(enumerate(self.shapes, 1))

    def marks(self, extent: tuple[float, ...]) -> list[list[float]]:
        """Return the shapes' corners by axis, or refuse a shape that any mesh would lose."""
        size = max(extent)
        for name, shape in zip(self.names, self.shapes, strict=True):
            within = np.ptp(shape.bounds(len(extent)).clip(0, extent), axis=0).min()
            thickness = min(shape.thickness, within if within > _ROUND_OFF * size else np.inf)
            if thickness < _THINNEST * size:
                raise InputError(
                    f"the region {name!r} is only {thickness:.3g} thick in {shape}, and a mesh of "
                    f"this specimen can follow nothing under {_THINNEST * size:.3g}"
                )
        aligned = [shape for shape in self.shapes if shape.is_aligned]
        return [[x for shape in aligned for x in shape.marks(k)] for k in range(len(extent))]

    def on_grid(self, mesh: Mesh) -> Mesh:
        """Return a mesh on the lines of `marks`, with a group for each region."""
        centres = mesh.points[mesh.elements].mean(axis=1)
        return self.named(replace(mesh, groups=self._top(centres)))

    def named(self, mesh: Mesh) -> Mesh:
        """Return a mesh whose groups are those of `groups`, with a group for each region."""
        names, groups = np.unique(np.array([_REST, *self.names])[mesh.groups], return_inverse=True)
        return replace(mesh, groups=groups, group_names=tuple(names.tolist()))

    def _top(self, points: np.ndarray) -> np.ndarray:
        top = np.zeros(len(points), dtype=int)
        for number, shape in self.groups:
            top[shape.holds(points)] = number
        return top


def stated(regions: Any) -> Stated | None:
    """Return the shapes of a dictionary by name, or of a list of such pairs, if there are any."""
    pairs = list(regions.items()) if isinstance(regions, Mapping) else regions
    wanted = (
        "must be a dictionary from names to shapes or lists of shapes, such as "
        "{'rib': fm.shapes.box(x=(4, 5))}, or a function from X to names"
    )
    if not isinstance(pairs, list | tuple):
        raise InputError(f"regions = {regions!r} {wanted}")
    found = []
    for pair in pairs:
        if not (isinstance(pair, list | tuple) and len(pair) == 2 and isinstance(pair[0], str)):
            raise InputError(f"regions has {pair!r}, but {wanted}")
        for shape in pair[1] if isinstance(pair[1], list | tuple) else pair[1:]:
            if not isinstance(shape, Place):
                raise InputError(
                    f"the region {pair[0]!r} must be a box, a circle or a polygon of fm.shapes, "
                    f"not {'a hole of fm.holes' if isinstance(shape, Shape) else repr(shape)}"
                )
            found.append((pair[0], shape))
    return Stated(*zip(*found, strict=True)) if found else None
