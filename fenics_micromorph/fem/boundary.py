"""A specimen's supports and tractions, on the nodes of its mesh."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fenics_micromorph.aliases import Arrays
from fenics_micromorph.errors import InputError, choice
from fenics_micromorph.fem.tractions import Facets, Traction
from fenics_micromorph.fingerprint import mark, same
from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.specimens.specimen import side_pairs
from fenics_micromorph.loads import Condition


class Boundary:
    """Conditions on a field with the components (u_1, u_2, v_1, v_2, …).

    A resolved specimen gives the mesh of its `holes` too, so that no part of a traction is lost.

    Attributes:
        master: For each node, the node whose unknowns it shares across periodic sides.
        held: By node and component, whether the value is prescribed.
    """

    def __init__(
        self,
        mesh: Mesh,
        conditions: list[Condition],
        components: int,
        periodic: bool,
        width: float,
        holes: Mesh | None = None,
    ) -> None:
        self._mesh, self.width = mesh, width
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
        self._tractions = [
            Traction(
                c,
                Facets(mesh, mesh.boundaries[c.boundary], width),
                Facets(holes, holes.boundaries[c.boundary], width) if holes else None,
                width if periodic else None,
            )
            for c in named
            if c.kind == "traction"
        ]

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
        for name, holds in self._holds.items():
            if not holds.any():
                raise InputError(f"the support on {name!r} has no solid to hold")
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
            traction.add_to(forces, load)
        return forces

    def reactions(self, residual: np.ndarray) -> dict[str, np.ndarray]:
        """The force that each support exerts. Supports share the nodes that they have in common."""
        shared = residual[:, :2] / np.maximum(sum(self._holds.values()), 1)[self.master]
        return {name: (shared * holds[self.master]).sum(0) for name, holds in self._holds.items()}

    def judged_at(self, loads: np.ndarray) -> np.ndarray:
        """As many of the loads as can tell of the conditions: one, unless any is a function."""
        conditions = [*self._supports, *(traction.condition for traction in self._tractions)]
        varies = any(callable(value) for c in conditions for value in c.components)
        return loads if varies else loads[[np.abs(loads).argmax()]]

    def marks(self, loads: Sequence[float]) -> np.ndarray:
        """For each load, itself and the fingerprints of the displacements and the forces."""
        rows = [[t, *mark(self.displacements(t)), *mark(self.forces(t))] for t in loads]
        return np.reshape(rows, (-1, 9))

    def applied(self, step: Arrays) -> bool:
        """Whether a recorded step was taken under these conditions."""
        if "conditions" in step:
            stored = step["conditions"]
            pair = stored, self.marks(stored[:, 0].tolist())
            return same(*(marks[:, 1:].reshape(-1, 4) for marks in pair))
        # Format 1 shows them only in the supports' displacements, and in the total force.
        load, u, reactions = float(step["load"]), step["displacement"], step["reactions"]
        moved = (u - self.displacements(load))[self.held[:, : u.shape[1]]]
        forces = np.vstack([reactions, self.forces(load).sum(axis=0)])
        balanced = np.abs(forces.sum(axis=0)).max() <= 1e-6 * np.abs(forces).max()
        resting = not (self.displacements(load).any() or forces[-1].any())
        return bool(
            (balanced or resting)
            and np.abs(moved).max() <= 1e-9 * np.abs(u).max() + 1e-12 * self.width
        )

    def silent_rollers(self) -> dict[str, np.ndarray]:
        """The nodes of each edge that leaves the pattern free only because nothing was said."""
        rollers = [c.boundary for c in self._supports if not (c.pattern_given or c.holds_pattern)]
        edges = {name: self._mesh.boundaries[name] for name in rollers}
        ends = self._mesh.shape == "interval"
        return {name: np.unique(rows) for name, rows in edges.items() if rows.shape[1] > 1 or ends}

    def edge_sizes(self) -> dict[str, float]:
        """How much of the outline is free, and how much holds the pattern."""
        mesh = self._mesh
        if mesh.shape == "interval":
            outline = np.vstack([mesh.boundaries["bottom"], mesh.boundaries["top"]])
        else:
            rows = elements.facets(mesh)[0]
            outline = rows[elements.twins(rows) < 0]
        sizes = Facets(mesh, outline, self.width).sizes.sum(axis=1)

        def along(nodes: list[np.ndarray]) -> np.ndarray:
            parts = [np.isin(self.master[outline], part).all(axis=1) for part in nodes]
            return np.any([*parts, np.zeros(len(outline), dtype=bool)], axis=0)

        held = [self._masters_on(support.boundary) for support in self._supports]
        clamped = [nodes for nodes, c in zip(held, self._supports, strict=True) if c.holds_pattern]
        tied = self.master[self.master != np.arange(len(self.master))]
        return {"free": sizes @ ~along([*held, tied]), "clamped": sizes @ along(clamped)}

    def _masters_on(self, boundary: str) -> np.ndarray:
        return np.unique(self.master[self._mesh.boundaries[boundary]])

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
