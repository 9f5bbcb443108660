"""The residual and stiffness of any element, in FElupe and in stock DOLFINx.

Whatever depends on the mesh alone is computed beforehand. FElupe's built-in neo-Hookean law was
slower than the one here.
"""

from functools import cache
from types import SimpleNamespace
from typing import NamedTuple

from mpi4py import MPI

import basix
import basix.ufl
import felupe
import numpy as np
import peer_meshes as meshes
import ufl
from dolfinx import fem, mesh

JIT = {"cffi_extra_compile_args": ["-O3", "-march=native", "-ffast-math"]}
C1, C2, BULK = 0.55, 0.3, 55.0
_EYE = np.eye(2)[:, :, None, None]
_SIGNS = np.array([[1.0, -1.0], [-1.0, 1.0]])[:, :, None, None]


class Element(NamedTuple):
    """A displacement element, and how it takes the bulk modulus.

    Attributes:
        family: "P" for triangles, "Q" for quadrilaterals, "S" for those of eight nodes.
        degree: Of the displacement and of the geometry.
        rule: The degree of the quadrature rule.
        volume: "points" for the law as it is; "reduced" for a lower rule on the bulk term;
            "continuous" for Taylor–Hood; "discontinuous" for a pressure within each element;
            "condensed" for the same, eliminated before assembly.
        order: The degree of that rule or pressure.
    """

    family: str
    degree: int
    rule: int
    volume: str = "points"
    order: int = 0

    @property
    def shape(self):
        return "triangle" if self.family == "P" else "quadrilateral"

    @property
    def nodes(self):
        return meshes.lagrange(self.shape, self.degree).points

    @property
    def mixed(self):
        return self.volume in ("continuous", "discontinuous")

    def quadrature(self, rule=None):
        return basix.make_quadrature(basix.CellType[self.shape], rule or self.rule)

    def __str__(self):
        name = "8-node quadrilateral" if self.family == "S" else f"{self.family}{self.degree}"
        points = f"{len(self.quadrature()[1])} points"
        return {
            "points": f"{name}, {points}",
            "reduced": f"{name}, {points}, bulk at {len(self.quadrature(self.order)[1])}",
            "continuous": f"{name}/{self.family}{self.order} Taylor–Hood, {points}",
            "discontinuous": f"{name}/P{self.order} discontinuous, {points}",
            "condensed": f"{name}/P{self.order} condensed, {points}",
        }[self.volume]


@cache
def _scalar(element):
    """The shape functions. Basix's own serendipity element has moments where we need nodes."""
    full = meshes.lagrange(element.shape, element.degree)
    if element.family != "S":
        return basix.ufl.wrap_element(full)
    variants = basix.LagrangeVariant.legendre, basix.DPCVariant.legendre
    span = basix.create_element(basix.ElementFamily.serendipity, full.cell_type, 2, *variants)
    x, M = [*full.x[:2], [np.zeros((0, 2))], []], [*full.M[:2], [np.zeros((0, 1, 0, 1))], []]
    kinds = basix.MapType.identity, basix.SobolevSpace.H1
    return basix.ufl.custom_element(full.cell_type, [], span.wcoeffs, x, M, 0, *kinds, False, 1, 2)


def _law(F: np.ndarray, given: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """P and dP/dF of the paper's law, for F of shape (2, 2, points, elements).

    A given pressure takes the place of the bulk modulus.
    """
    cofactor = _SIGNS * F[::-1, ::-1]
    J = F[0, 0] * F[1, 1] - F[0, 1] * F[1, 0]
    shear = 2 * C1 + 4 * C2 * (np.einsum("ij...,ij...", F, F) - 2)
    bulk, pressure = (BULK, BULK * (J - 1)) if given is None else (0.0, given)
    pressure = pressure - 2 * C1 / J
    A = ((bulk + 2 * C1 / J**2) * cofactor)[:, :, None, None] * cofactor
    A += (8 * C2 * F)[:, :, None, None] * F
    for i, j in np.ndindex(2, 2):
        A[i, j, i, j] += shear
        A[i, j, 1 - i, 1 - j] += pressure if i == j else -pressure
    return shear * F + pressure * cofactor, A


class Felupe:
    """FElupe's residual and stiffness, with the law's derivatives written by hand.

    Basix tabulates the shape functions, once. They span the same spaces as FElupe's own, and add
    triangles of higher degree.
    """

    name = "FElupe"

    def __init__(self, element, places):
        scalar = _scalar(element)
        points, cells = meshes.joined(places[:, : scalar.dim])
        shapes = SimpleNamespace(
            function=lambda r: scalar.tabulate(0, r[None])[0].ravel(),
            gradient=lambda r: scalar.tabulate(1, r[None])[1:].reshape(2, -1).T,
        )
        rule = felupe.quadrature.Scheme(*element.quadrature())
        self.region = felupe.Region(felupe.Mesh(points, cells), shapes, rule)
        self.field = felupe.Field(self.region, dim=2)
        self.X, self.component = points.repeat(2, axis=0), np.arange(points.size) % 2
        self.basis = None
        if element.volume == "condensed":
            # Polynomials that are orthonormal on each element, so the pressure needs no solve.
            x, y = (rule.points - 0.5).T
            degrees = [
                (i, j) for i in range(element.order + 1) for j in range(element.order + 1 - i)
            ]
            roots = np.sqrt(self.region.dV.T)[..., None]
            basis = np.linalg.qr(roots * np.transpose([x**i * y**j for i, j in degrees]))[0]
            self.basis, self.weighted = (basis / roots).T.copy(), (basis * roots).T.copy()

    def assemble(self, u):
        field, dV, pressure = self.field, self.region.dV, None
        field.values = u.reshape(-1, 2)
        F = field.grad() + _EYE
        if self.basis is not None:
            growth = F[0, 0] * F[1, 1] - F[0, 1] * F[1, 0] - 1
            moments = BULK * np.einsum("mqc,qc->mc", self.weighted, growth)
            pressure = np.einsum("mqc,mc->qc", self.basis, moments)
        P, A = _law(F, pressure)
        form = felupe.assembly.IntegralFormCartesian
        forces = form(P, field, dV, grad_v=True).integrate()
        residual = np.bincount(field.indices.cai.ravel(), forces.transpose(2, 0, 1).ravel())
        stiffness = form(A, field, dV, u=field, grad_v=True, grad_u=True)
        values = stiffness.integrate()
        if self.basis is not None:
            rates = np.einsum("aJqc,iJqc->aiqc", self.region.dhdX, _SIGNS * F[::-1, ::-1])
            rows = np.einsum("aiqc,mqc->maic", rates, self.weighted)
            values += np.einsum("maic,mbkc->aibkc", BULK * rows, rows)
        return residual, stiffness.assemble(values)


@cache
def _forms(element):
    """The geometry, the element, the state and the compiled forms, which all meshes share."""
    geometry = basix.ufl.wrap_element(meshes.lagrange(element.shape, element.degree))
    geometry = basix.ufl.blocked_element(geometry, (2,))
    whole, mixed = basix.ufl.blocked_element(_scalar(element), (2,)), element.mixed
    if mixed:
        family = "Lagrange" if element.volume == "continuous" else "DG"
        pressures = basix.ufl.element(family, element.shape, element.order)
        whole = basix.ufl.mixed_element([whole, pressures])
    domain = ufl.Mesh(geometry)
    state = ufl.Coefficient(ufl.FunctionSpace(domain, whole))
    u, p = ufl.split(state) if mixed else (state, None)
    F = ufl.Identity(2) + ufl.grad(u)
    J, excess, dx = ufl.det(F), ufl.inner(F, F) - 2, ufl.dx(degree=element.rule)
    bulk = p * (J - 1) - p**2 / (2 * BULK) if mixed else BULK / 2 * (J - 1) ** 2
    energy = (C1 * excess + C2 * excess**2 - 2 * C1 * ufl.ln(J)) * dx
    energy += bulk * (ufl.dx(degree=element.order) if element.volume == "reduced" else dx)
    residual = ufl.derivative(energy, state)
    forms = residual, ufl.derivative(residual, state)
    compiled = [fem.compile_form(MPI.COMM_SELF, form, jit_options=JIT) for form in forms]
    return geometry, whole, state, compiled


class Dolfinx:
    """DOLFINx's residual and stiffness, in its own matrix format, which SciPy reads in place."""

    name = "DOLFINx"

    def __init__(self, element, places):
        if element.family == "S":
            # The geometry keeps a ninth node, which must lie where the other eight put it.
            shapes = _scalar(element).tabulate(0, element.nodes)[0].reshape(9, 8)
            places = shapes @ places[:, :8]
        geometry, whole, state, compiled = _forms(element)
        points, cells = meshes.joined(places)
        domain = mesh.create_mesh(MPI.COMM_SELF, cells, ufl.Mesh(geometry), points)
        space = fem.functionspace(domain, whole)
        self.state = fem.Function(space)
        self.residual, self.tangent = (
            fem.create_form(form, [space] * rank, domain, {}, {state: self.state}, {})
            for rank, form in enumerate(compiled, 1)
        )
        self.matrix = fem.create_matrix(self.tangent)
        self.K = self.matrix.to_scipy()
        size = len(self.state.x.array)
        self.X, self.component = np.empty((size, 2)), np.empty(size, dtype=int)
        mixed = element.mixed
        moving, unknowns = space.sub(0).collapse() if mixed else (space, np.arange(size))
        unknowns = np.ravel(unknowns)
        self.X[unknowns] = moving.tabulate_dof_coordinates()[:, :2].repeat(2, axis=0)
        self.component[unknowns] = np.arange(len(unknowns)) % 2
        if mixed:
            pressures, unknowns = space.sub(1).collapse()
            self.X[np.ravel(unknowns)] = pressures.tabulate_dof_coordinates()[:, :2]
            self.component[np.ravel(unknowns)] = 2

    def assemble(self, u):
        self.state.x.array[:] = u
        self.matrix.data[:] = 0
        fem.assemble_matrix(self.matrix, self.tangent)
        return fem.assemble_vector(self.residual).array, self.K
