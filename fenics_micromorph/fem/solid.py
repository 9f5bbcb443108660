"""The checked materials of a mesh's groups, and their stored energy in UFL."""

from collections.abc import Callable, Mapping

import numpy as np
import ufl
from dolfinx import mesh as dolfinx_mesh

from fenics_micromorph.aliases import Expr
from fenics_micromorph.errors import InputError
from fenics_micromorph.fem.jit import with_constants
from fenics_micromorph.fem.pointwise import Program, differentiate

Material = Callable[[Expr], Expr]
Materials = Material | Mapping[str, Material]

# Six points on a triangle, for the cell and the resolved specimen alike.
QUADRATURE_DEGREE = 4
_IDENTITY = np.array([[1.0, 0.0, 0.0, 1.0]])


class Law:
    """A material with no energy or stress at rest, whose energy is NaN where J ≤ 0.

    Attributes:
        program: The energy and its derivatives as straight-line code.
        modulus: The largest stiffness at rest.
    """

    def __init__(self, material: Material, name: str) -> None:
        self.warnings: dict[str, str] = {}
        if not callable(material):
            raise InputError(f"{name} = {material!r} must be a function F -> UFL scalar")
        self._material, self._name = material, name
        self._energy_at_rest = 0.0
        self.program: Program = differentiate(self)
        (energy,), (stress,), (stiffness,) = self.program(_IDENTITY)
        if not (np.isfinite(energy) and np.isfinite(stress).all() and np.isfinite(stiffness).all()):
            raise InputError(f"{name} has no finite energy, stress or stiffness at rest (F = I)")
        self.modulus = float(np.abs(stiffness).max())
        if np.abs(stress).max() > 1e-10 * self.modulus:
            raise InputError(
                f"{name} has stress at rest: P(I) = {stress.reshape(2, 2).tolist()}. "
                "F is 2×2, so in plane strain I1 = F:F + 1"
            )
        strains = np.array([[1, 0, 0, 0], [0, 1, 1, 0], [0, 0, 0, 1]])
        if np.linalg.eigvalsh(strains @ stiffness @ strains.T)[0] <= 1e-12 * self.modulus:
            raise InputError(f"{name} is not stable at rest: its stiffness is not positive")
        if energy:
            self._energy_at_rest = float(energy)
            self.program = differentiate(self)

    def signature(self) -> np.ndarray:
        """Stresses at some deformations, which tell this law from another."""
        return np.nan_to_num(self.program(_samples(12, 0.5).reshape(-1, 4))[1])

    def invariant_under(self, Q: np.ndarray) -> bool:
        """Whether ψ(F Q) = ψ(F) for a rotation Q, or ψ(Q F Qᵀ) = ψ(F) for a reflection."""
        return self._unchanged(lambda F: F @ Q if np.linalg.det(Q) > 0 else Q @ F @ Q.T)

    @property
    def objective(self) -> bool:
        """Whether ψ(R F) = ψ(F) for every rotation R."""
        turns = [np.array([[np.cos(a), -np.sin(a)], [np.sin(a), np.cos(a)]]) for a in (0.4, 2.3)]
        return all(self._unchanged(R.__matmul__) for R in turns)

    def _unchanged(self, change: Callable[[np.ndarray], np.ndarray]) -> bool:
        F = _samples(200, 0.9)
        before, after = (self.program(x.reshape(-1, 4))[0] for x in (F, change(F)))
        return np.allclose(after, before, rtol=1e-9, atol=1e-13 * self.modulus, equal_nan=True)

    def __call__(self, F: Expr) -> Expr:
        """The energy density."""
        try:
            energy = ufl.as_ufl(self._material(F))
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"{self._name} fails on a 2×2 UFL tensor F: {error}") from error
        if energy.ufl_shape:
            raise InputError(f"{self._name} must return a scalar, not shape {energy.ufl_shape}")
        nan_if_inverted = ufl.sqrt(ufl.conditional(ufl.gt(ufl.det(F), 0), 0, -1))
        return energy - self._energy_at_rest + nan_if_inverted


def _samples(count: int, largest: float) -> np.ndarray:
    """Seeded deformations, with strains from 1 % up."""
    directions = np.random.default_rng(0).uniform(-1, 1, (count, 2, 2))
    return np.eye(2) + np.geomspace(0.01, largest, count)[:, None, None] * directions


def laws_by_group(materials: Materials, names: tuple[str, ...]) -> list[Law]:
    """One law for each group, from one material or from a mapping of group names."""
    if not isinstance(materials, Mapping):
        return [Law(materials, "the material")] * len(names)
    given = {str(name).casefold(): material for name, material in materials.items()}
    if sorted(given) != sorted(name.casefold() for name in names):
        raise InputError(
            f"materials are given for {sorted(map(str, materials))}, "
            f"but the cell's groups are {sorted(names)}"
        )
    return [Law(given[name.casefold()], f"the material of {name!r}") for name in names]


def solid_measure(mesh: dolfinx_mesh.Mesh, groups: np.ndarray) -> ufl.Measure:
    """The measure dx, with the elements' groups (in input order) as its subdomains."""
    order = mesh.topology.original_cell_index
    cells = np.arange(len(order), dtype=np.int32)
    tags = dolfinx_mesh.meshtags(mesh, 2, cells, groups[order].astype(np.int32))
    metadata = {"quadrature_degree": QUADRATURE_DEGREE}
    return ufl.Measure("dx", domain=mesh, subdomain_data=tags, metadata=metadata)


def stored_energy(laws: list[Law], F: Expr, dx: ufl.Measure, mesh: dolfinx_mesh.Mesh) -> ufl.Form:
    """∫ ψ(F) dX, with each group's own law."""
    if len(set(laws)) == 1:
        return with_constants(laws[0](F), mesh) * dx
    return sum(with_constants(law(F), mesh) * dx(group) for group, law in enumerate(laws))
