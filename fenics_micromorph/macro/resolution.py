"""Where a macro mesh is too coarse, from how its strains and stresses jump between elements.

Averaged at the nodes, both are nearer the truth than they are in the elements. The product of the
two differences stands for the error in energy, in the tangent's own norm, with no cell to solve.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from fenics_micromorph.common.aliases import Arrays
from fenics_micromorph.common.errors import place
from fenics_micromorph.geometry import shapes
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.specimens.gauss_points import gauss_points, gauss_rule
from fenics_micromorph.geometry.subdivision import edge_lengths
from fenics_micromorph.kinematics import Kinematics

# In hole spacings. A field means nothing between holes, so shorter edges resolve all of it.
FINEST = 3.0
# What draws a warning: an element's `Roughness.jumps`, and the sum of its `errors`.
_NOTABLE_JUMP, _NOTABLE_ERROR = 0.25, 0.1


@dataclass(frozen=True)
class Roughness:
    """That of one state, by element.

    Attributes:
        errors: The estimated error in energy, over the whole specimen's energy.
        jumps: How far the strain is from its nodal means, over the largest strain anywhere.
        slopes: By edge, how much the state changes along it, as an energy.
        total: The sum of the errors.
    """

    errors: np.ndarray
    jumps: np.ndarray
    slopes: np.ndarray
    total: float


class Resolution:
    """Judges the states of one macro mesh. Every rank has all of it.

    Args:
        mesh: The mesh.
        classes: For each node, a number that its periodic images share.
        kinds: For each element, the index of its model. Fields may jump between models.
        kinematics: That of the macro field.
        holed: For each element, whether it has cells.

    Attributes:
        weights: Those of the Gauss points.
    """

    def __init__(
        self,
        mesh: Mesh,
        classes: np.ndarray,
        kinds: np.ndarray,
        kinematics: Kinematics,
        holed: np.ndarray,
    ) -> None:
        self.mesh, self.classes, self._kinematics, self._holed = mesh, classes, kinematics, holed
        self.weights = gauss_points(mesh, np.arange(len(kinds)))[1]
        self.sizes = self.weights.reshape(len(kinds), -1).sum(axis=1)
        points, width = gauss_rule(mesh)[0], mesh.elements.shape[1]
        fitted = max(len(points), shapes.VERTICES[mesh.shape])
        at_points, at_nodes = (
            shapes.functions(mesh.shape, fitted, x)[0]
            for x in (points, shapes.nodes(mesh.shape)[:width])
        )
        self._to_nodes = at_nodes @ np.linalg.pinv(at_points)
        labels = classes[mesh.elements] * (kinds.max() + 1) + kinds[:, None]
        self._nodes = np.unique(labels.ravel(), return_inverse=True)[1]
        # A small element knows its strain better than a large neighbour does.
        shares = 1 / np.sqrt(self.sizes).repeat(width)
        shares /= np.bincount(self._nodes, shares)[self._nodes]
        self._means = scipy.sparse.csr_matrix((shares, (self._nodes, np.arange(len(shares)))))

    @cached_property
    def coarseness(self) -> np.ndarray:
        """Each element's longest edge, over the finest that a field needs. A solid's is zero."""
        return self._holed * edge_lengths(self.mesh).max(axis=1) / FINEST / self._kinematics.spacing

    def worst(self, steps: list[Arrays]) -> Roughness:
        """The largest of each measure on a path. Steps near rest tell nothing of their own."""
        energies = np.array([self._energy(step) for step in steps])
        loaded = np.flatnonzero(energies >= np.maximum.accumulate(energies) / 16)
        each = [vars(self.of(steps[k])).values() for k in loaded]
        errors, jumps, slopes, total = (np.max(rows, axis=0) for rows in zip(*each, strict=True))
        return Roughness(errors, jumps, slopes, float(total))

    def of(self, step: Arrays) -> Roughness:
        """Judge the Gauss points' `q`, `stresses` and `energy_density` in a step's record."""
        places, d = self._kinematics.gradients.ravel(), self._kinematics.dimension
        (q, smooth_q), (stress, smooth_stress) = (
            self._at_nodes(step[name][:, places]) for name in ("q", "stresses")
        )
        products = np.abs(np.vecdot(q - smooth_q, stress - smooth_stress))
        ends = shapes.edges(self.mesh.shape)
        rises = (np.diff(x[:, ends], axis=2)[:, :, 0] for x in (smooth_q, smooth_stress))
        gaps, whole = (_green(q, d) - _green(smooth_q, d)), _green(smooth_q, d)
        largest = np.linalg.norm(whole, axis=2).max()
        errors = self.sizes * products.mean(axis=1) / 2 / self._energy(step)
        return Roughness(
            errors,
            np.sqrt((gaps**2).sum(axis=2).mean(axis=1)) / max(largest, 1e-9),
            np.abs(np.vecdot(*rises)),
            float(errors.sum()),
        )

    def warning(self, step: Arrays, load: float) -> str | None:
        """The message for a state whose fields this mesh does not resolve."""
        if self.coarseness.max() <= 1:
            return None
        jumps = np.where(self.coarseness > 1, self.of(step).jumps, 0)
        if jumps.max() < _NOTABLE_JUMP:
            return None
        spot = place(self.mesh.points[self.mesh.elements[jumps.argmax()]].mean(axis=0))
        return (
            f"by load {load:.6g} the macro mesh does not resolve the fields near X = {spot}: "
            "strains and amplitudes may be far too low there, though the forces are less so. "
            "Give solve an accuracy, such as 0.01"
        )

    def _energy(self, step: Arrays) -> float:
        return float(self.weights @ np.abs(step["energy_density"])) + 1e-300

    def _at_nodes(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By element and node: as the element has them, and averaged with its neighbours'."""
        own = self._to_nodes @ values.reshape(len(self.sizes), -1, values.shape[1])
        means = self._means @ own.reshape(-1, own.shape[2])
        return own, means[self._nodes].reshape(own.shape)


def _green(gradients: np.ndarray, dimension: int) -> np.ndarray:
    """Green's strain, by its entries, since a rotation says nothing of what a mesh misses."""
    H = gradients[..., : dimension**2].reshape(*gradients.shape[:2], dimension, dimension)
    return (H + H.mT + H.mT @ H).reshape(*H.shape[:2], -1) / 2
