"""FElupe and stock DOLFINx with any element, on a periodic cell and on a square of holes.

Whatever depends on the mesh alone is computed beforehand, the solver's analysis included.

MKL's PARDISO is fastest with Cholesky's method and no iterative refinement. On a cell these were
slower: its block format, CHOLMOD, QDLDL, SuperLU, and FElupe's built-in neo-Hookean law.
"""

import os
from functools import cache
from types import SimpleNamespace
from typing import NamedTuple

from mpi4py import MPI

import basix
import basix.ufl
import felupe
import numpy as np
import peer_meshes as meshes
import pypardiso
import ufl
from dolfinx import fem, mesh
from peer_meshes import SPACING
from petsc4py import PETSc
from scipy import sparse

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


class _Pardiso(pypardiso.PyPardisoSolver):
    """Cholesky's method on an upper triangle. pypardiso's `solve` would repeat the analysis."""

    def __init__(
        self, upper: sparse.csr_matrix, dissect: bool = False, definite: bool = True
    ) -> None:
        super().__init__(mtype=2 if definite else -2)
        # Otherwise each new solver searches the whole environment for MKL.
        os.environ.setdefault("PYPARDISO_MKL_RT", self.libmkl._name)
        self.libmkl.MKL_Set_Num_Threads(1)
        # Settings of our own, in which zeros choose minimum degree and no refinement.
        self.set_iparm(1, 1)
        self.set_iparm(2, 2 * dissect)
        self.set_iparm(10, 0 if definite else 13)
        self.set_phase(11)
        self._call_pardiso(upper, np.zeros(upper.shape[0]))
        self.set_phase(23)

    def solve(self, upper: sparse.csr_matrix, loads: np.ndarray) -> np.ndarray:
        return self._call_pardiso(upper, np.asfortranarray(loads))


class _Mumps:
    """LDLᵀ of an upper triangle. It pivots only if the matrix is not definite."""

    def __init__(self, upper, definite):
        self.rows = upper.indptr.astype(PETSc.IntType), upper.indices.astype(PETSc.IntType)
        self.K = PETSc.Mat().createSBAIJ(
            upper.shape, 1, csr=(*self.rows, upper.data), comm=MPI.COMM_SELF
        )
        self.K.setOption(PETSc.Mat.Option.SPD, definite)
        self.pc = PETSc.PC().create(MPI.COMM_SELF)
        self.pc.setType("cholesky")
        self.pc.setFactorSolverType("mumps")
        self.pc.setOperators(self.K)

    def solve(self, upper, loads):
        self.K.setValuesCSR(*self.rows, upper.data)
        self.K.assemble()
        self.pc.setUp()
        columns = np.asfortranarray(loads.reshape(len(loads), -1))
        given = PETSc.Mat().createDense(columns.shape, array=columns, comm=MPI.COMM_SELF)
        found = given.duplicate()
        self.pc.getFactorMatrix().matSolve(given, found)
        return found.getDenseArray().reshape(loads.shape).copy()


SOLVERS = {
    "PARDISO": lambda upper, definite: _Pardiso(upper, False, definite),
    "PARDISO, METIS": lambda upper, definite: _Pardiso(upper, True, definite),
    "MUMPS": _Mumps,
}


def _folding(K: sparse.csr_matrix, T: sparse.csr_matrix) -> tuple[sparse.csr_matrix, ...]:
    """The upper triangle of TᵀKT, and the matrix that takes K's values to its values."""
    size = T.shape[1]
    master = (T @ np.arange(1, size + 1)).astype(int) - 1
    entries = K.tocoo()
    rows, columns = master[entries.row], master[entries.col]
    kept = np.flatnonzero((rows >= 0) & (rows <= columns))
    keys, places = np.unique(rows[kept] * size + columns[kept], return_inverse=True)
    fold = sparse.csr_matrix((np.ones(len(kept)), (places, kept)), (len(keys), K.nnz))
    return sparse.csr_matrix((fold @ K.data, np.divmod(keys, size)), (size, size)), fold


class _Tied:
    """A library's unknowns, each tied to the free one that `numbers` names, or held if none."""

    def __init__(self, library, numbers, held):
        rows = np.flatnonzero(~held)
        columns = np.unique(numbers[rows], return_inverse=True)[1]
        shape = len(held), columns.max() + 1
        self.T = sparse.csr_matrix((np.ones(len(rows)), (rows, columns)), shape)
        self.library, self.Tt, self.u = library, self.T.T.tocsr(), np.zeros(len(held))
        self.upper, self.fold = _folding(library.assemble(self.u)[1].tocoo(), self.T)
        self.definite = bool(library.component.max() < 2)

    def solver(self, name):
        return SOLVERS[name](self.upper, self.definite)

    def assemble(self):
        residual, K = self.library.assemble(self.u)
        self.upper.data = self.fold @ K.data.ravel()
        return residual, K


class Cells(_Tied):
    """Copies of the periodic cell in one system, which spreads Python's overhead over them."""

    def __init__(self, library, element, grid, copies=1):
        library = library(element, meshes.cells(grid, element.nodes, copies))
        X, component = library.X.copy(), library.component
        copy = (X[:, 0] + SPACING) // meshes.APART
        X[:, 0] -= meshes.APART * copy
        folded = (X @ np.linalg.inv(meshes.PERIODS) + 0.1234) % 1
        alone = np.arange(len(X)) * (component == 2) * (element.volume == "discontinuous")
        numbers = meshes.numbered(np.column_stack([copy, folded, component, alone]))[1]
        # One node of each copy is held, against rigid translation.
        held = (abs(folded - folded[component.argmin()]).max(axis=1) < 1e-7) & (component < 2)
        super().__init__(library, numbers, held)
        self.copies, self.X, self.area = copies, X, 2 * SPACING**2
        self.fields = np.hstack([X * (component == i)[:, None] for i in range(2)])
        each = [sparse.csr_matrix(self.fields.T * (copy == k)) for k in range(copies)]
        self.sums = sparse.vstack(each, "csr")

    def linearise(self, solver, push=0.0):
        """The responses to the residual and to H; and the stress beside the tangent."""
        residual, K = self.assemble()
        forces = np.column_stack([residual - push, K @ self.fields])
        loads = self.Tt @ forces
        solutions = solver.solve(self.upper, loads)
        by_copy = self.copies, -1, 5
        relaxed = loads.reshape(by_copy)[..., 1:].mT @ solutions.reshape(by_copy)
        return solutions, ((self.sums @ forces).reshape(by_copy) - relaxed) / self.area

    def shear_modulus(self):
        """At rest. It comes from the bending of the ligaments, as the buckled stress does."""
        self.u, solver = 0 * self.u, self.solver("PARDISO")
        modulus = self.linearise(solver)[1][0, 1, 2]
        solver.free_memory(everything=True)
        return modulus

    def stresses(self, load, strains):
        """Yield P22 on the buckled branch at each strain, or NaN once the branch is lost."""
        # Newton's method may pass through unstable states, where Cholesky's would stop.
        solver = _Pardiso(self.upper, definite=False)
        try:
            yield from self._follow(solver, load, strains)
        finally:
            solver.free_memory(everything=True)

    def _follow(self, solver, load, strains):
        # Forces turn the junctions in alternation, and are gone again at the first strain.
        (x, y), component = np.pi / SPACING * self.X.T, self.library.component
        push = np.choose(component, [-np.sin(y) * np.cos(x), np.sin(x) * np.cos(y), 0 * x])
        self.u = 0 * push
        push *= (
            0.2 * SPACING / abs(self.T @ self.linearise(solver, push)[0][:, 0])[component < 2].max()
        )
        direction = -strains[0] * np.array([load == "equibiaxial", 0, 0, 1])
        # Past buckling the pattern grows with t, the root of the strain.
        path, step = [(-1.0, self.u), (0.0, self.u)], 0.2
        for goal in np.sqrt(np.divide(strains, strains[0])):
            while path[-1][0] < goal:
                (before, old), (now, new) = path[-2:]
                t = min(now + step, goal)
                self.u = new + (t - now) / (now - before) * (new - old)
                self.u += self.fields @ direction * (t - now) * (t - before if now else t)
                forces, tolerance = t * max(1 - t, 0) * push, 1e-5 if t == goal else 2e-3
                stress = self._newton(solver, forces, load == "uniaxial stress", tolerance)
                if stress is not None:
                    path.append((t, self.u))
                elif (step := step / 2) < 0.04:
                    yield np.nan
                    return
            yield stress

    def _newton(self, solver, push, free_width, tolerance):
        for _ in range(10):
            solutions, (condensed,) = self.linearise(solver, push)
            widening = -condensed[0, 0] / condensed[0, 1] if free_width else 0.0
            change = widening * self.fields[:, 0] - self.T @ (solutions[:, :2] @ [1, widening])
            if not abs(change[self.library.component < 2]).max() < SPACING:
                return None
            self.u = self.u + change
            if abs(change[self.library.component < 2]).max() < tolerance * SPACING:
                return condensed[3, 0] + widening * condensed[3, 1]
        return None


class Specimen(_Tied):
    """A square of holes with free sides, between clamped ends."""

    def __init__(self, library, element, grid, holes):
        library = library(element, meshes.specimen(grid, element.nodes, holes))
        self.side, height = holes * SPACING, library.X[:, 1]
        ends = (abs(height - self.side / 2) > self.side / 2 - 1e-7) & (library.component < 2)
        super().__init__(library, np.arange(len(ends)), ends)
        self.lift = height * (library.component == 1)

    def iteration(self, solver):
        residual = self.assemble()[0]
        return residual, solver.solve(self.upper, self.Tt @ residual)

    def stress(self, solver, strain):
        """The nominal stress, from rest to a strain that is short of buckling."""
        self.u = 0 * self.lift
        loads = self.Tt @ (self.assemble()[1] @ self.lift)
        self.u = -strain * (self.lift - self.T @ solver.solve(self.upper, loads))
        for _ in range(6):
            residual, step = self.iteration(solver)
            self.u -= self.T @ step
            if abs(step).max() < 1e-5 * strain * self.side:
                return self.lift @ residual / self.side**2
        raise RuntimeError("Newton's method did not converge on the peer's specimen.")
