"""The equal blocks of a resolved specimen, side by side in the lanes of the cell's kernel."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

from fenics_micromorph.element.energy import ElementEnergy
from fenics_micromorph.element.tables import pressure_basis, tabulate
from fenics_micromorph.fem.carried import Carried
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.kernel.build import Bound, Kernel, doubles, material_numbers, pointer
from fenics_micromorph.kernel.plan import Elements, make_plan
from fenics_micromorph.resolved.repeats import Kind


class Batch(Carried):
    """This rank's blocks of one kind that keep the same nodes. Arrays are local to the rank.

    Args:
        energies: That of each group.
        block: The mesh of one.
        kept: Whether each of its nodes stays in the skeleton.
        nodes: For each block, the local numbers of its nodes.

    Attributes:
        border: For each block, the local degrees of freedom that it keeps.
    """

    def __init__(
        self, energies: list[ElementEnergy], block: Mesh, kept: np.ndarray, nodes: np.ndarray
    ) -> None:
        kernel = Kernel(energies, 0)
        self._kernel, self._count, d = kernel, len(nodes), block.points.shape[1]
        corners = block.elements.ravel()
        links = scipy.sparse.csr_matrix((np.ones(len(corners)), corners, range(len(corners) + 1)))
        weights, gradients = tabulate(block)
        basis = pressure_basis(block, weights, any(energy.averaged for energy in energies))
        elements = Elements(
            links, weights, gradients, basis, material_numbers(energies)[block.groups]
        )
        plan = make_plan(elements, kept=np.flatnonzero(kept))
        self._inner = d * np.count_nonzero(~kept)
        self._bound = Bound(kernel, plan, unknowns=self._inner, stride=len(plan.order))
        self._dofs = d * nodes[:, plan.order // d] + plan.order % d
        self.border = self._dofs[:, self._inner :]
        self._places = self._solving = self._in_lanes(self._dofs)
        self._rest = pointer(
            "double", np.empty(len(block.elements) * kernel.call.element_size(self._bound.struct))
        )
        kernel.call.at_rest(self._bound.struct, self._bound.workspace, self._rest)
        size = kernel.call.factors_size(self._bound.struct, self._count)
        self._factors = pointer("char", np.zeros(size, dtype=np.uint8))
        batches, width = -(-self._count // kernel.lanes), self.border.shape[1]
        self._matrices = np.zeros((batches, width * (width + 1) // 2, kernel.lanes))
        shape = batches, len(plan.elements), basis.shape[2], kernel.lanes
        super().__init__(energies, np.broadcast_to(block.groups[plan.elements, None, None], shape))
        # Spare lanes count for nothing.
        for factors in (self._compliance, self._relief):
            factors[-1, ..., 1 + (self._count - 1) % kernel.lanes :] = 0
        self.elements, self.held = plan.elements, self.used

    def take_over(self, other: "Batch") -> None:
        """Take the pressures of the same blocks under another plan."""
        order = other.elements.argsort()[self.elements]
        self.found, self.used = other.found.take(order, axis=1), other.used.take(order, axis=1)

    def foreseen(self, start: tuple[np.ndarray, ...], change: tuple[np.ndarray, ...]) -> np.ndarray:
        """See `Carried.foreseen`."""
        pressures, states = np.empty_like(self.found), (*start, *map(np.add, start, change))
        call, out = self._kernel.call.update_pressures, pointer("double", pressures)
        self._call(call, self._places, *map(doubles, states), out)
        return pressures

    def _padded(self, rows: np.ndarray, **fill: Any) -> np.ndarray:
        """Rows by block as an array by batch, column and lane."""
        lanes = self._kernel.lanes
        whole = np.pad(rows, ((0, -len(rows) % lanes), (0, 0)), **fill)
        return np.ascontiguousarray(whole.reshape(-1, lanes, rows.shape[1]).mT, dtype=np.int32)

    def _in_lanes(self, places: np.ndarray) -> Any:
        return pointer("int32_t", self._padded(places, mode="edge"))

    def _call(self, function: Any, places: Any, *arguments: Any) -> Any:
        return function(self._bound.struct, self._bound.workspace, self._count, places, *arguments)

    def forces(self, u: np.ndarray, given: np.ndarray, out: np.ndarray) -> float:
        """Add the energy's gradient to `out`, and return the energy."""
        call, outs = self._kernel.call.forces, (pointer("double", x) for x in (out, self.found))
        return self._call(call, self._places, doubles(u), doubles(given), *outs)

    def squares(self, u: np.ndarray) -> float:
        """The integral of |∇u|²."""
        return self._call(self._kernel.call.squares, self._places, doubles(u))

    def multiply(
        self, u: np.ndarray | None, given: np.ndarray, x: np.ndarray, out: np.ndarray
    ) -> None:
        """Add to `out` the stiffness at u, or that at rest, times x."""
        arguments = (
            *map(doubles, (u, given, self.held)),
            self._rest,
            doubles(x),
            pointer("double", out),
        )
        self._call(self._kernel.call.multiply, self._places, *arguments)

    def solve_in(self, rows: np.ndarray) -> None:
        """Note where each inner degree of freedom lies in the vectors that are solved for."""
        self._solving = self._in_lanes(np.hstack([rows[self._dofs[:, : self._inner]], self.border]))

    def entries(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows and columns of the entries that `factorise` gives. Spare lanes have -1."""
        border = self._padded(numbers[self.border], constant_values=-1)
        rows, columns = np.tril_indices(border.shape[1])
        return border[:, rows].ravel(), border[:, columns].ravel()

    def twice(self, numbers: np.ndarray) -> np.ndarray:
        """Whether each of those lies off a block's diagonal, but on that of periodic unknowns."""
        rows, columns = np.tril_indices(self.border.shape[1])
        same = np.equal(*self.entries(numbers)).reshape(self._matrices.shape)
        return (same & (rows != columns)[:, None]).ravel()

    def factorise(self, u: np.ndarray, given: np.ndarray, shift: float) -> np.ndarray | None:
        """The lower triangles left on the borders, or None if some inner part is not positive."""
        held = self.held if u.any() or given.any() else 0 * self.held
        arguments = doubles(u), doubles(given), doubles(held), shift, self._rest, self._factors
        call, out = self._kernel.call.factorise, pointer("double", self._matrices)
        return self._matrices.ravel() if self._call(call, self._places, *arguments, out) else None

    def forward(self, loads: np.ndarray, borders: np.ndarray) -> None:
        """Add to the local array `borders` what the inner loads leave on it."""
        arguments = self._factors, doubles(loads), pointer("double", borders)
        self._call(self._kernel.call.forward, self._solving, *arguments)

    def backward(self, borders: np.ndarray, solution: np.ndarray) -> None:
        """Add the inner solution, given that on the borders."""
        arguments = self._factors, doubles(borders), pointer("double", solution)
        self._call(self._kernel.call.backward, self._solving, *arguments)


class Blocks:
    """All kinds of blocks, and which of their nodes are condensed.

    Args:
        kinds: The blocks on all ranks.
        energies: That of each group.
        kept: For each node of the mesh, whether the skeleton needs it.

    Attributes:
        kinds: Those that have nodes to condense, split so that their members keep the same.
        inner: For each node of the mesh, whether it is condensed.
        batches: This rank's blocks, once `place` has been called.
    """

    def __init__(
        self, kinds: Sequence[Kind], energies: list[ElementEnergy], kept: np.ndarray
    ) -> None:
        split = [pair for kind in kinds for pair in _by_kept_nodes(kind, kept) if not pair[1].all()]
        self.kinds, self._kept = [kind for kind, _ in split], [own for _, own in split]
        self._energies = energies
        self.inner = np.zeros(len(kept), dtype=bool)
        self.batches: list[Batch] = []
        for kind, own in split:
            self.inner[kind.nodes[:, ~own]] = True

    def place(self, elements: np.ndarray, nodes: np.ndarray) -> None:
        """Take up the blocks of this rank, given the input numbers of its elements and nodes."""
        local = np.full(len(self.inner), -1)
        local[nodes] = np.arange(len(nodes))
        self._mine = [local[k.nodes[np.isin(k.elements[:, 0], elements)]] for k in self.kinds]
        self._planned = {i: self._batch(i) for i, mine in enumerate(self._mine) if len(mine)}
        self.batches = list(self._planned.values())

    def keep(self, nodes: np.ndarray) -> None:
        """Keep these nodes too, and their like in the other blocks of each kind."""
        wanted = np.zeros_like(self.inner)
        wanted[nodes] = self.inner[nodes]
        for i, kind in enumerate(self.kinds):
            if (more := wanted[kind.nodes].any(axis=0)).any():
                self._kept[i] |= more
                self.inner[kind.nodes[:, more]] = False
                if i in self._planned:
                    old, self._planned[i] = self._planned[i], self._batch(i)
                    self._planned[i].take_over(old)
        self.batches = list(self._planned.values())

    def _batch(self, index: int) -> Batch:
        return Batch(self._energies, self.kinds[index].block, self._kept[index], self._mine[index])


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
