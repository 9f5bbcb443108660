"""The blocks of a resolved specimen, side by side in the lanes of the cell's kernel."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from fenics_micromorph.element.energy import ElementEnergy
from fenics_micromorph.element.tables import pressure_basis, tabulate
from fenics_micromorph.fem.carried import Carried
from fenics_micromorph.geometry import shapes
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.kernel.build import (
    Bound,
    Kernel,
    doubles,
    interface,
    material_numbers,
    pointer,
)
from fenics_micromorph.kernel.frontal import aligned
from fenics_micromorph.kernel.plan import Elements, make_plan
from fenics_micromorph.resolved.repeats import Kind


class Batch(Carried):
    """This rank's blocks of one kind that keep the same nodes. Arrays are local to the rank.

    Args:
        energies: That of each group.
        mesh: The whole mesh.
        graded: For each of its elements, the last of the given entries.
        kind: The blocks.
        kept: Whether each node of one stays in the skeleton.
        local: The local number of each of the mesh's nodes.

    Attributes:
        border: For each block, the local degrees of freedom that it keeps.
        centres: The blocks' places.
        held: The pressures that the Hessian takes.
    """

    def __init__(
        self,
        energies: list[ElementEnergy],
        mesh: Mesh,
        graded: np.ndarray,
        kind: Kind,
        kept: np.ndarray,
        local: np.ndarray,
    ) -> None:
        varied, block, d = not kind.equal or graded.size > 0, kind.block, mesh.dimension
        kernel, averaged = Kernel(energies, 0, varied=varied), any(e.averaged for e in energies)
        self._call, self._lanes, count = kernel.call, kernel.lanes, len(kind.nodes)
        corners = block.elements.ravel()
        links = scipy.sparse.csr_matrix((np.ones(len(corners)), corners, range(len(corners) + 1)))
        weights, gradients = tabulate(block)
        basis, groups = pressure_basis(block, weights, averaged), material_numbers(energies)
        slopes = np.broadcast_to(_slopes(block), gradients.shape) if varied else gradients
        elements = Elements(links, weights, slopes, basis, groups[block.groups])
        plan = make_plan(elements, kept=np.flatnonzero(kept))
        self._inner = d * np.count_nonzero(~kept)
        self._bound = Bound(kernel, plan, unknowns=self._inner, stride=len(plan.order))
        self._dofs = d * local[kind.nodes][:, plan.order // d] + plan.order % d
        self.border, self.centres = (
            self._dofs[:, self._inner :],
            mesh.points[kind.nodes].mean(axis=1),
        )
        fields = {"plan": self._bound.struct, "workspace": self._bound.workspace, "count": count}
        self._blocks, self._arrays = interface().new("Blocks *", fields), dict[str, Any]()
        self._point("places", "int32_t", self._in_lanes(self._dofs.astype(np.int32)))
        self._point("factors", "char", np.zeros(self._call.factors_size(self._blocks), np.uint8))
        self._spare = np.zeros(graded.shape[1])
        if varied:
            own = kind.elements[:, plan.elements].ravel()
            given = np.pad(graded[own], ((0, 0), (len(energies[0].given) - graded.shape[1], 0)))
            rows = np.hstack(
                [_geometry(replace(mesh, elements=mesh.elements[own]), averaged), given]
            )
            rows = self._in_lanes(rows.reshape(count, -1))
            self._point("geometry", "double", aligned(rows.size))[:] = rows.ravel()
        else:
            size = len(plan.elements) * self._call.element_size(self._bound.struct)
            self._point("rest", "double", np.empty(size))
            self._call.at_rest(self._blocks)
        shape = -(-count // kernel.lanes), len(plan.elements), basis.shape[2], kernel.lanes
        super().__init__(energies, np.broadcast_to(block.groups[plan.elements, None, None], shape))
        # Spare lanes count for nothing.
        for factors in (self._compliance, self._relief):
            factors[-1, ..., 1 + (count - 1) % kernel.lanes :] = 0
        self.elements, self.held = plan.elements, self.used

    def _point(self, name: str, kind: str, array: np.ndarray) -> np.ndarray:
        self._arrays[name] = array
        setattr(self._blocks, name, pointer(kind, array))
        return array

    def _in_lanes(self, rows: np.ndarray) -> np.ndarray:
        """Rows by block as an array by batch, column and lane. Spare lanes repeat the last."""
        whole = np.pad(rows, ((0, -len(rows) % self._lanes), (0, 0)), mode="edge")
        return np.ascontiguousarray(whole.reshape(-1, self._lanes, rows.shape[1]).mT)

    def _given(self, given: np.ndarray) -> Any:
        return doubles(np.concatenate([given, self._spare]) if len(self._spare) else given)

    def take_over(self, other: "Batch") -> None:
        """Take the pressures of the same blocks under another plan."""
        order = other.elements.argsort()[self.elements]
        self.found, self.used = other.found.take(order, axis=1), other.used.take(order, axis=1)

    def foreseen(self, start: tuple[np.ndarray, ...], change: tuple[np.ndarray, ...]) -> np.ndarray:
        """See `Carried.foreseen`."""
        pressures, before = np.empty_like(self.found), (doubles(start[0]), self._given(start[1]))
        after = doubles(change[0]), self._given(start[1] + change[1])
        self._call.update_pressures(self._blocks, *before, *after, doubles(pressures))
        return pressures

    def forces(self, u: np.ndarray, given: np.ndarray, out: np.ndarray) -> float:
        """Add the energy's gradient to `out`, and return the energy."""
        outs = pointer("double", out), pointer("double", self.found)
        return self._call.forces(self._blocks, doubles(u), self._given(given), *outs)

    def squares(self, u: np.ndarray) -> float:
        """The integral of |∇u|²."""
        return self._call.squares(self._blocks, doubles(u))

    def multiply(
        self, u: np.ndarray | None, given: np.ndarray, x: np.ndarray, out: np.ndarray
    ) -> None:
        """Add to `out` the stiffness at u, or that at rest, times x."""
        state = doubles(u), self._given(given), doubles(self.held)
        self._call.multiply(self._blocks, *state, doubles(x), pointer("double", out))

    def solve_in(self, rows: np.ndarray, border: np.ndarray) -> None:
        """Note the rows of local degrees of freedom, and the border's places in the skeleton."""
        places = np.hstack([rows[self._dofs[:, : self._inner]], border]).astype(np.int32)
        self._point("solving", "int32_t", self._in_lanes(places))

    def factorise(self, u: np.ndarray, given: np.ndarray, shift: float, out: np.ndarray) -> bool:
        """Write what is left on the borders, or say that some inner part is not positive.

        For an infinite shift, all is at rest.
        """
        state = (0 * u, 0 * given, 0 * self.held) if shift == np.inf else (u, given, self.held)
        arguments = doubles(state[0]), self._given(state[1]), doubles(state[2])
        shift = 0.0 if shift == np.inf else shift
        return self._call.factorise(self._blocks, *arguments, shift, pointer("double", out))

    def forward(self, loads: np.ndarray, skeleton: np.ndarray) -> None:
        """Add to the skeleton's loads what the inner ones leave on it."""
        self._call.forward(self._blocks, doubles(loads), pointer("double", skeleton))

    def backward(self, skeleton: np.ndarray, solution: np.ndarray) -> None:
        """Write the inner solution, given the skeleton's."""
        self._call.backward(self._blocks, doubles(skeleton), pointer("double", solution))


def _slopes(mesh: Mesh) -> np.ndarray:
    """Those of the reference element, by point, node and direction."""
    points = shapes.rule(mesh.shape, mesh.degree)[0]
    return shapes.functions(mesh.shape, mesh.elements.shape[1], points)[1:].transpose(1, 2, 0)


def _geometry(mesh: Mesh, averaged: bool) -> np.ndarray:
    """For each element, the weights, the pressure's basis and the inverse Jacobians."""
    jacobians = mesh.points[mesh.elements].mT[:, None] @ _slopes(mesh)
    weights = np.abs(np.linalg.det(jacobians)) * shapes.rule(mesh.shape, mesh.degree)[1]
    parts = weights, pressure_basis(mesh, weights, averaged).mT, np.linalg.inv(jacobians)
    return np.hstack([part.reshape(len(weights), -1) for part in parts])


class Blocks:
    """All kinds of blocks, and which of their nodes are condensed.

    Args:
        mesh: The whole mesh.
        kinds: Its blocks on all ranks.
        energies: That of each group.
        graded: See `Batch`.
        needed: For each node, whether it has a condition or a facet integral.

    Attributes:
        inner: For each node of the mesh, whether it is condensed.
        batches: This rank's blocks, once `place` has been called.
    """

    def __init__(
        self,
        mesh: Mesh,
        kinds: Sequence[Kind],
        energies: list[ElementEnergy],
        graded: np.ndarray,
        needed: np.ndarray,
    ) -> None:
        shared = np.bincount(np.concatenate([kind.nodes.ravel() for kind in kinds])) > 1
        self._split = [pair for kind in kinds for pair in _by_kept_nodes(kind, needed | shared)]
        self._model, self.inner = (energies, mesh, graded), np.zeros(len(needed), dtype=bool)
        self.batches: list[Batch] = []
        for kind, kept in self._split:
            self.inner[kind.nodes[:, ~kept]] = True

    def place(self, elements: np.ndarray, nodes: np.ndarray) -> None:
        """Take up the blocks of this rank, given the input numbers of its elements and nodes."""
        self._local = np.full(len(self.inner), -1)
        self._local[nodes] = np.arange(len(nodes))
        self._mine = [kind.some(np.isin(kind.elements[:, 0], elements)) for kind, _ in self._split]
        self._planned = {i: self._batch(i) for i, own in enumerate(self._mine) if len(own.nodes)}
        self.batches = list(self._planned.values())

    def keep(self, nodes: np.ndarray) -> None:
        """Keep these nodes too, and their like in the other blocks of each kind."""
        wanted = np.zeros_like(self.inner)
        wanted[nodes] = self.inner[nodes]
        for i, (kind, kept) in enumerate(self._split):
            if (more := wanted[kind.nodes].any(axis=0)).any():
                kept |= more
                self.inner[kind.nodes[:, more]] = False
                if i in self._planned:
                    old, self._planned[i] = self._planned[i], self._batch(i)
                    self._planned[i].take_over(old)
        self.batches = list(self._planned.values())

    def _batch(self, index: int) -> Batch:
        return Batch(*self._model, self._mine[index], self._split[index][1], self._local)


def _by_kept_nodes(kind: Kind, kept: np.ndarray) -> list[tuple[Kind, np.ndarray]]:
    """Split a kind. A block that needs only some of the nodes that others keep joins those."""
    needs, left, parts = kept[kind.nodes], np.arange(len(kind.nodes)), []
    while len(left):
        keys = [row.tobytes() for row in np.packbits(needs[left], axis=1)]
        _, first, counts = np.unique(keys, return_index=True, return_counts=True)
        own = needs[left[first[counts.argmax()]]]
        fits = ~(needs[left] & ~own).any(axis=1)
        parts.append((kind.some(left[fits]), own.copy()))
        left = left[~fits]
    return parts
