"""A specimen's supports and tractions, on the nodes of its mesh."""

from dataclasses import replace

import basix
import numpy as np

from fenics_micromorph.errors import InputError, choice
from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.specimens.specimen import side_pairs
from fenics_micromorph.loads import Condition

_GAUSS, _WEIGHTS = basix.make_quadrature(basix.CellType.interval, 5)


class Boundary:
    """Conditions on a field with the components (u_1, u_2, v_1, v_2, …).

    Attributes:
        master: For each node, the node whose unknowns it shares across periodic sides.
        held: By node and component, whether the value is prescribed.
    """

    def __init__(
        self, mesh: Mesh, conditions: list[Condition], components: int, periodic: bool, width: float
    ) -> None:
        self._mesh, self._width = mesh, width
        self.master = np.arange(len(mesh.points))
        if periodic and mesh.shape != "interval":
            right, left = side_pairs(mesh)
            self.master[right] = left
        if not mesh.boundaries:
            raise InputError("the specimen has no named boundaries to hold it by")
        named = [
            replace(c, boundary=choice("boundary", c.boundary, mesh.boundaries)) for c in conditions
        ]
        self._supports = [c for c in named if c.kind == "displacement"]
        self._tractions = [c for c in named if c.kind == "traction"]

        self.held = np.zeros((len(mesh.points), components), dtype=bool)
        self._holds: dict[str, np.ndarray] = {}
        for support in self._supports:
            nodes = self._masters_on(support.boundary)
            given = [value is not None for value in support.components]
            self.held[nodes] |= [*given, *[support.holds_pattern] * (components - 2)]
            self._holds.setdefault(support.boundary, np.zeros((len(mesh.points), 2), dtype=bool))
            self._holds[support.boundary][nodes] |= given
        self.held = self.held[self.master]
        self._check_supported(periodic)
        if self.displacements(0.0).any() or self.forces(0.0).any():
            raise InputError("displacements and tractions must be zero at load 0, the rest state")

    @property
    def support_names(self) -> list[str]:
        """The boundaries that have reactions."""
        return list(self._holds)

    def displacements(self, load: float) -> np.ndarray:
        """The prescribed displacements by node, zero where they are free."""
        values = np.zeros((len(self.master), 2))
        for support in self._supports:
            nodes = self._masters_on(support.boundary)
            for i, value in enumerate(support.components):
                if value is not None:
                    values[nodes, i] = support.values(i, self._mesh.points[nodes], load)
        return values[self.master]

    def forces(self, load: float) -> np.ndarray:
        """The nodal forces of the tractions."""
        forces = np.zeros((len(self.master), 2))
        for traction in self._tractions:
            facets = self._mesh.boundaries[traction.boundary]
            shapes, points, lengths = self._facet_quadrature(facets)
            for i in range(2):
                values = traction.values(i, points.reshape(-1, 2), load).reshape(lengths.shape)
                np.add.at(forces[:, i], facets, (values * lengths) @ shapes)
        return forces

    def reactions(self, residual: np.ndarray) -> dict[str, np.ndarray]:
        """The force that each support exerts. Supports share the nodes that they have in common."""
        shared = residual[:, :2] / np.maximum(sum(self._holds.values()), 1)[self.master]
        return {name: (shared * holds[self.master]).sum(0) for name, holds in self._holds.items()}

    def edge_sizes(self) -> dict[str, float]:
        """How much of the outline is free, and how much holds the pattern."""
        mesh = self._mesh
        if mesh.shape == "interval":
            outline = np.vstack([mesh.boundaries["bottom"], mesh.boundaries["top"]])
        else:
            rows = elements.facets(mesh)[0]
            outline = rows[elements.twins(rows) < 0]
        sizes = self._facet_quadrature(outline)[2].sum(axis=1)

        def along(nodes: list[np.ndarray]) -> np.ndarray:
            parts = [np.isin(self.master[outline], part).all(axis=1) for part in nodes]
            return np.any([*parts, np.zeros(len(outline), dtype=bool)], axis=0)

        held = [self._masters_on(support.boundary) for support in self._supports]
        clamped = [nodes for nodes, c in zip(held, self._supports, strict=True) if c.holds_pattern]
        tied = self.master[self.master != np.arange(len(self.master))]
        return {"free": sizes @ ~along([*held, tied]), "clamped": sizes @ along(clamped)}

    def _masters_on(self, boundary: str) -> np.ndarray:
        return np.unique(self.master[self._mesh.boundaries[boundary]])

    def _facet_quadrature(self, facets: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        nodes = self._mesh.points[facets]
        if self._mesh.shape == "interval":
            return np.ones((1, 1)), nodes, np.full((len(facets), 1), self._width)
        line = basix.create_element(
            basix.ElementFamily.P, basix.CellType.interval, self._mesh.degree
        )
        shapes, slopes = line.tabulate(1, _GAUSS)[..., 0]
        return shapes, shapes @ nodes, np.linalg.norm(slopes @ nodes, axis=2) * _WEIGHTS

    def _check_supported(self, periodic: bool) -> None:
        held, points = self.held[:, :2], self._mesh.points
        for i in range(2):
            if not held[:, i].any():
                raise InputError(
                    f"the specimen has no supports along X{i + 1}: "
                    f"prescribe the {'xy'[i]} displacement on a boundary that has solid on it"
                )
        levers = np.ptp(points[held[:, 0], 1]) + np.ptp(points[held[:, 1], 0])
        if not periodic and levers < 1e-9 * np.ptp(points):
            raise InputError("the supports leave the specimen free to turn")
