"""A checked material: its energy in UFL and as code, its symmetries, and whether it locks."""

from collections.abc import Callable

import numpy as np

from fenics_micromorph.aliases import Expr
from fenics_micromorph.errors import InputError, warn
from fenics_micromorph.fem.pointwise import Program
from fenics_micromorph.fem.rest_state import Reading, moduli, read, samples
from fenics_micromorph.materials.bulk import WithBulk, bulk_energy
from fenics_micromorph.materials.expressions import Material, value_of

# Bulk moduli, in shear moduli. Up to the first, all of it acts at every point. Far above it only
# the second does, which gave the least error over square and hexagonal cells on default meshes.
_MODERATE, _KEPT = 100, 3
_LOCKING = 200


class Law:
    """A material with no energy or stress at rest, whose energy is NaN where J ≤ 0.

    Its energy is `at_points`, plus `on_mean` of J. Quadratic elements cannot keep J near 1 at
    every point, so they take that second part on their mean J.

    Attributes:
        dimension: That of space, and of its F.
        program: The whole energy and its derivatives as straight-line code, in F by rows.
        point_program: The same for `at_points`.
        excess_bulk: The bulk modulus of `on_mean`. It is zero unless the law would lock.
        modulus: The largest stiffness of `at_points` at rest.
        shear: The least stiffness at rest.
        warnings: What was warned of, by kind: "locking", "dimension" or "constant".
    """

    def __init__(self, material: Material, name: str, dimension: int = 2) -> None:
        if not callable(material):
            raise InputError(f"{name} = {material!r} must be a function F -> UFL scalar")
        self._name, self.dimension = name, dimension
        self._whole, doubt = read(material, name, dimension)
        self.shear = float(moduli(self._whole.stiffness)[0][0])
        self._at_points, self.excess_bulk = self._whole, 0.0
        if isinstance(material, WithBulk):
            bulk, shear = value_of(material.bulk), self.shear
            if bulk > (1 + 1e-9) * _MODERATE * shear:
                # It falls off with no jump, which would upset a fit of the moduli.
                kept = shear * max(_KEPT, _MODERATE * (_MODERATE * shear / bulk) ** 2)
                self.excess_bulk = bulk - kept
                self._at_points = Reading(
                    WithBulk(material.law, kept), name, self._whole.size, dimension
                )
        self.program: Program = self._whole.program
        self.point_program: Program = self._at_points.program
        self.modulus = float(np.abs(self._at_points.stiffness).max())
        found = {"dimension": doubt, "locking": self._locking()}
        self.warnings: dict[str, str] = {kind: text for kind, text in found.items() if text}
        for text in self.warnings.values():
            warn(text)

    def at_points(self, F: Expr) -> Expr:
        """The energy density, but for the excess bulk modulus."""
        return self._at_points(F)

    def on_mean(self, J: Expr) -> Expr:
        """The energy density of the excess bulk modulus."""
        return bulk_energy(self.excess_bulk, J)

    def __call__(self, F: Expr) -> Expr:
        """The whole energy density."""
        return self._whole(F)

    def signature(self) -> np.ndarray:
        """Stresses at some deformations, which tell this law from another. Every run asks."""
        self.check_constants()
        return np.nan_to_num(self.program(samples(12, 0.5, self.dimension).reshape(12, -1))[1])

    def check_constants(self) -> None:
        """Warn if a DOLFINx constant has changed since the law read it."""
        for constant, value in self._whole.constants.items():
            if not np.array_equal(constant.value, value):
                self.warnings["constant"] = (
                    f"a constant in {self._name} is now {constant.value}, but the model keeps the "
                    f"{value} that it was made with: make a new model for the new value"
                )
                warn(self.warnings["constant"])

    def invariant_under(self, Q: np.ndarray) -> bool:
        """Whether ψ(F Q) = ψ(F) for a rotation Q, or ψ(Q F Qᵀ) = ψ(F) for a reflection."""
        return self._unchanged(lambda F: F @ Q if np.linalg.det(Q) > 0 else Q @ F @ Q.T)

    @property
    def objective(self) -> bool:
        """Whether ψ(R F) = ψ(F) for every rotation R."""
        spins = np.triu(np.random.default_rng(0).uniform(0.4, 2.3, (2, *[self.dimension] * 2)), 1)
        identity, skews = np.eye(self.dimension), spins - spins.mT
        turns = np.linalg.solve(identity - skews, identity + skews)
        return all(self._unchanged(R.__matmul__) for R in turns)

    def _unchanged(self, change: Callable[[np.ndarray], np.ndarray]) -> bool:
        F = samples(200, 0.9, self.dimension)
        before, after = (self.point_program(x.reshape(len(F), -1))[0] for x in (F, change(F)))
        return np.allclose(after, before, rtol=1e-9, atol=1e-13 * self.modulus, equal_nan=True)

    def _locking(self) -> str | None:
        (softest, *_, stiffest), (*_, volumetric) = moduli(self._at_points.stiffness)
        if stiffest <= _LOCKING * softest:
            return None
        start = f"{self._name} is {stiffest / softest:.0f} times stiffer"
        effect = "so the elements lock, and stresses come out too high"
        if volumetric < 0.9:
            return (
                f"{start} against one strain than against another, {effect}. "
                "Halve mesh_size until they settle"
            )
        return (
            f"{start} in bulk than in shear, {effect}. Take the stiff volumetric term out of the "
            f"function, and give it as fm.materials.with_bulk(law, bulk={stiffest:.4g})"
        )
