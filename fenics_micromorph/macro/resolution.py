"""Where a macro mesh is too coarse, from how its strains and stresses jump between elements.

Averaged at the nodes, both are nearer the truth than they are in the elements. The product of the
two differences stands for the error in energy, in the tangent's own norm, with no cell to solve.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from fenics_micromorph.common.aliases import Arrays
from fenics_micromorph.common.errors import place
from fenics_micromorph.common.ranking import Measured
from fenics_micromorph.element.tables import Projection, pressure_degree
from fenics_micromorph.geometry import shapes
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.specimens.gauss_points import gauss_points, gauss_rule
from fenics_micromorph.geometry.subdivision import edge_axes, edge_lengths
from fenics_micromorph.kinematics import Kinematics
from fenics_micromorph.macro.model import PointModel
from fenics_micromorph.macro.solid_means import averaged

# In hole spacings. A field means nothing between holes, so shorter edges resolve all of it.
_FINEST = 3.0
# An amplitude below this, in hole spacings, is a pattern that has only begun.
SMALL_PATTERN = 0.075
# A peak is where the amplitude is above this share of the largest. It is narrow if it covers less
# than the second share of the specimen, and unresolved if it falls by the third in one element.
_PEAK, _NARROW, _STEEP = 0.7, 0.04, 0.25
NOTABLE = 0.05
CURE = ": use a finer mesh"
# In the models' moduli. A smaller stress is round-off, as after a rigid move.
_NOTHING = 1e-11


@dataclass(frozen=True)
class Roughness:
    """That of one state, by element.

    Attributes:
        errors: The estimated error in energy, over the whole specimen's energy.
        slopes: By edge, how much the state changes along it, or jumps at its ends, as an energy.
        total: The sum of the errors.
    """

    errors: np.ndarray
    slopes: np.ndarray
    total: float


class Resolution:
    """Judges the states of one macro mesh. Every rank has all of it.

    Args:
        mesh: The mesh.
        classes: For each node, a number that its periodic images share.
        kinds: For each element, the index of its model. Fields may jump between models.
        kinematics: That of the macro field.
        models: Those that `kinds` count.

    Attributes:
        periodic: Whether the mesh's sides are.
        weights: Those of the Gauss points.
        locks: Whether a stiff rubber is in it. That locks at a clamp, where no jump shows it.
    """

    def __init__(
        self,
        mesh: Mesh,
        classes: np.ndarray,
        kinds: np.ndarray,
        kinematics: Kinematics,
        models: list[PointModel],
    ) -> None:
        self._least_stress = _NOTHING * min(model.modulus for model in models)
        self._shear = np.zeros(len(kinds))
        for kind, solid in averaged(models).items():
            self._shear[kinds == kind] = solid.law.shear
        self.mesh, self._kinematics, self.locks = mesh, kinematics, bool(self._shear.any())
        self.periodic = len(np.unique(classes)) < len(mesh.points)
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

    def worst(self, steps: list[Arrays]) -> Roughness:
        """The largest of each measure on a path. Steps near rest tell nothing of their own."""
        energies = np.array([self._energy(step) for step in steps])
        loaded = np.flatnonzero(energies >= np.maximum.accumulate(energies) / 16)
        each = [vars(self.of(steps[k])).values() for k in loaded]
        errors, slopes, total = (np.max(rows, axis=0) for rows in zip(*each, strict=True))
        return Roughness(errors, slopes, float(total))

    def of(self, step: Arrays) -> Roughness:
        """Judge the Gauss points' `q`, `stresses` and `energy_density` in a step's record."""
        places = self._kinematics.gradients.ravel()
        (q, smooth_q), (stress, smooth_stress) = (
            self._at_nodes(step[name][:, places]) for name in ("q", "stresses")
        )
        products = np.abs(np.vecdot(q - smooth_q, stress - smooth_stress))
        ends = shapes.edges(self.mesh.shape)
        rises = (np.diff(x[:, ends], axis=2)[:, :, 0] for x in (smooth_q, smooth_stress))
        errors = self.sizes * products.mean(axis=1) + self._volumetric(step["q"])
        stressed = np.abs(stress).max() > self._least_stress
        errors *= stressed / 2 / self._energy(step)
        slopes = np.abs(np.vecdot(*rises))
        if self.mesh.degree == 2 and self.mesh.shape not in shapes.SIMPLICES:
            # Such an element follows an even slope, as across a beam, so jumps show more.
            inner = shapes.nodes(self.mesh.shape) == 0.5
            facing = ~inner & (inner.sum(axis=1, keepdims=True) == inner.shape[1] - 1)
            jumps, most = products @ facing, slopes.max(axis=1, keepdims=True)
            jumps *= most / (jumps.max(axis=1, keepdims=True) + 1e-9 * most + 1e-300)
            slopes = np.maximum(slopes, jumps[:, edge_axes(self.mesh.shape)])
        return Roughness(errors, slopes, float(errors.sum()))

    def peak_warning(self, v: np.ndarray, load: float) -> str | None:
        """The message for amplitudes by node and mode that this mesh does not resolve."""
        if (element := self._narrow_peak(np.linalg.norm(v, axis=1))) is None:
            return None
        return (
            f"by load {load:.6g} the pattern has a peak near X = {self._place(element)} that is "
            "narrower than the macro elements, as at a crease. Its amplitude may be far too low, "
            f"though the forces hardly feel that{CURE}"
        )

    def force_warning(self, step: Arrays, load: float) -> str | None:
        """The message for a step whose forces this mesh does not resolve."""
        if (rough := self.of(step)).total > NOTABLE:
            # The estimate is one for small errors.
            size = f"some {100 * rough.total:.0f} %" if rough.total < 0.3 else "30 % or more"
            message = (
                f"by load {load:.6g} the macro mesh is too coarse, most of all near X = "
                f"{self._place(rough.errors.argmax())}, and the forces may be off by {size}{CURE}"
            )
            return Measured.of(message, rough.total)
        return None

    def _volumetric(self, q: np.ndarray) -> np.ndarray:
        """Twice the energy of J's departure from its projection in each element of a stiff rubber.

        The real solid has no such departure. It softens bending, and makes no jump.
        """
        if not self._shear.any():
            return self._shear
        H, weights = self._kinematics.split(q)[0], self.weights.reshape(len(self.sizes), -1)
        J = np.linalg.det(np.eye(H.shape[-1]) + H).reshape(weights.shape)
        means = Projection(gauss_rule(self.mesh)[0], weights, pressure_degree(self.mesh))(J)
        return self._shear * np.vecdot((J - means) ** 2, weights)

    def _narrow_peak(self, amplitudes: np.ndarray) -> int | None:
        """The element that resolves a narrow peak worst, if any does so badly."""
        largest, spacing = amplitudes.max(), self._kinematics.spacing
        if largest < SMALL_PATTERN * spacing:
            return None
        shares = amplitudes[self.mesh.elements] / largest
        if self.sizes @ (shares > _PEAK).mean(axis=1) > _NARROW * self.sizes.sum():
            return None
        coarse = edge_lengths(self.mesh).max(axis=1) > _FINEST * spacing
        falls = np.ptp(shares, axis=1) * (coarse & (shares > _PEAK).any(axis=1))
        return int(falls.argmax()) if falls.max() > _STEEP else None

    def _place(self, element: int | np.integer) -> str:
        return place(self.mesh.points[self.mesh.elements[element]].mean(axis=0))

    def _energy(self, step: Arrays) -> float:
        return float(self.weights @ np.abs(step["energy_density"])) + 1e-300

    def _at_nodes(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By element and node: as the element has them, and averaged with its neighbours'."""
        own = self._to_nodes @ values.reshape(len(self.sizes), -1, values.shape[1])
        means = self._means @ own.reshape(-1, own.shape[2])
        return own, means[self._nodes].reshape(own.shape)
