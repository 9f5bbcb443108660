"""The solver of converged.py: Taylor–Hood elements in stock DOLFINx, followed through buckling."""

from mpi4py import MPI  # noqa: F401

import basix.ufl
import converged_meshes as meshes
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from petsc4py import PETSc
from scipy.interpolate import BarycentricInterpolator
from scipy.optimize import brentq
from scipy.sparse.linalg import LinearOperator, eigsh

JIT = {"cffi_extra_compile_args": ["-O2", "-ftree-vectorize", "-march=native"]}
SPACING = 10.0


class Solid:
    """The perturbed Lagrangian on a mesh, whose cell has the given volume with its holes.

    `stiffer` gives the factor on an inclusion's energy at the elements' middles, and 0 elsewhere.
    """

    def __init__(self, domain, volume, degree, c1, c2, bulk, stiffer=None):
        self.domain, self.volume, self.dim = domain, volume, domain.geometry.dim
        dim, cell = self.dim, domain.basix_cell()
        pair = [
            basix.ufl.element("Lagrange", cell, degree, shape=(dim,)),
            basix.ufl.element("Lagrange", cell, degree - 1),
        ]
        self.state = fem.Function(fem.functionspace(domain, basix.ufl.mixed_element(pair)))
        c1, c2, bulk = (fem.Constant(domain, float(value)) for value in (c1, c2, bulk))
        u, p = ufl.split(self.state)
        self.F = F = ufl.Identity(dim) + ufl.grad(u)
        J, excess = ufl.det(F), ufl.inner(F, F) - dim
        shear = c1 * excess + c2 * excess**2 - 2 * c1 * ufl.ln(J)
        W = shear + p * (J - 1) - p**2 / (2 * bulk)
        if stiffer:
            factor = fem.Function(fem.functionspace(domain, ("DG", 0)))
            factor.interpolate(stiffer)
            # The true pressure jumps at the interface, so an inclusion takes its law as it is.
            # There p only has to be regular.
            own = factor * (shear + bulk / 2 * (J - 1) ** 2) - 1e-8 * p**2 / bulk
            W = ufl.conditional(ufl.gt(factor, 0), own, W)
        rule = 2 * degree + (2 if dim == 2 else 0)
        residual = ufl.derivative(W * ufl.dx(degree=rule), self.state)
        self.residual = fem.form(residual, jit_options=JIT)
        self.tangent = fem.form(ufl.derivative(residual, self.state), jit_options=JIT)
        self.K = petsc.create_matrix(self.tangent)

        # Where each unknown lies, and which it is. The pressure is the last component.
        self.X = np.column_stack([self._nodal(lambda x, _, i=i: x[i]) for i in range(dim)])
        self.component = self._nodal(lambda x, k: 0 * x[0] + k).round().astype(int)
        self.moves = self.component < dim

    def _nodal(self, value):
        f = fem.Function(self.state.function_space)
        f.sub(0).interpolate(lambda x: np.array([value(x, k) for k in range(self.dim)]))
        f.sub(1).interpolate(lambda x: value(x, self.dim))
        return f.x.array.copy()

    def affine(self, H):
        return np.einsum("ij,ij->i", np.vstack([H, np.zeros(self.dim)])[self.component], self.X)

    def forces(self, x):
        self.state.x.array[:] = x
        return fem.assemble_vector(self.residual).array

    def assemble(self, x):
        self.state.x.array[:] = x
        self.K.zeroEntries()
        petsc.assemble_matrix(self.K, self.tangent)
        self.K.assemble()

    def times(self, x):
        product = self.K.createVecLeft()
        self.K.mult(PETSc.Vec().createWithArray(x, comm=self.K.comm), product)
        return product.array.copy()


class Walls:
    """The half junction's hole walls: their stretch, and a penalty on crossing the rollers."""

    def __init__(self, solid, diameter, penalty):
        def on_wall(x):
            return np.hypot(x[0], np.minimum(x[1], SPACING - x[1])) < diameter / 2 + meshes.CLOSE

        domain, self.solid, self.radius = solid.domain, solid, diameter / 2
        facets = np.sort(mesh.locate_entities_boundary(domain, 1, on_wall))
        kind = fem.IntegralType.exterior_facet
        self.facets = fem.compute_integration_domains(kind, domain.topology, facets).reshape(-1, 2)
        along = solid.F * ufl.perp(ufl.FacetNormal(domain))
        self.stretch = fem.Expression(ufl.sqrt(along**2), np.linspace(0, 1, 9)[:, None])

        # The nodes are Lobatto's points, so the integrals of their shape functions are a rule.
        ds = ufl.Measure("ds", domain, 1, subdomain_data=mesh.meshtags(domain, 1, facets, 1))
        v, _ = ufl.TestFunctions(solid.state.function_space)
        lengths = fem.assemble_vector(fem.form((v[0] + v[1]) * ds(degree=8))).array
        axis = solid.component % 2
        place = solid.X[np.arange(len(axis)), axis]
        top = (axis == 1) & (place > SPACING / 2)
        self.offset, self.travel = place - SPACING * top, SPACING * top
        self.side = np.where(top, -1, 1)
        self.springs = penalty * lengths * on_wall(solid.X.T) * (abs(self.offset) > meshes.CLOSE)

    def contact(self, x, strain):
        """Nodal stiffnesses and forces."""
        beyond = self.offset + x + strain * self.travel
        springs = self.springs * (self.side * beyond < 0)
        return springs, springs * beyond

    def least_stretch(self, x):
        self.solid.state.x.array[:] = x
        return float(self.stretch.eval(self.solid.domain, self.facets).min())

    def creased(self, x, strain):
        """Whether a hole's tip has folded. From then on the state depends on mesh and steps."""
        # A hole closes at its waist, near its centre, while its tips move outwards.
        place = (self.offset + x + strain * self.travel)[self.solid.moves].reshape(-1, 2)
        touching = self.contact(x, strain)[0][self.solid.moves].reshape(-1, 2).any(axis=1)
        return (np.hypot(*place[touching].T) > self.radius).any() or self.least_stretch(x) < 0.5


class Tied:
    """A solid's stiffness on the range of T, factorised."""

    def __init__(self, solid, T):
        self.solid, self.T, self.K = solid, T, None
        csr = T.indptr.astype(PETSc.IntType), T.indices.astype(PETSc.IntType), T.data
        self.P = PETSc.Mat().createAIJ(T.shape, csr=csr, comm=solid.K.comm)
        self.pressures = np.count_nonzero(abs(T).T @ ~solid.moves)
        self.pc = PETSc.PC().create(solid.K.comm)
        self.pc.setType("cholesky")
        self.pc.setFactorSolverType("mumps")

    def factorise(self):
        """Return whether the state is stable: only the pressures may give negative pivots."""
        first = self.K is None
        self.K = self.solid.K.ptap(self.P, result=self.K)
        self.K.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self.pc.setOperators(self.K)
        if first:
            self.pc.setFactorSetUpSolverType()
            # Nearly incompressible rubber delays many pivots, which need room.
            self.pc.getFactorMatrix().setMumpsIcntl(14, 300)
        self.pc.setUp()
        return self.pc.getFactorMatrix().getMumpsInfog(12) == self.pressures

    def solve(self, forces):
        y, b = self.K.createVecs()
        b.array[:] = self.T.T @ forces
        self.pc.apply(b, y)
        return self.T @ y.array

    def softest(self):
        """The eigenvalue nearest zero, and its mode with a largest displacement of one."""
        moves = self.solid.moves
        inverse = LinearOperator((len(moves),) * 2, lambda x: moves * self.solve(moves * x), float)
        start = np.random.default_rng(0).normal(size=len(moves))
        values, vectors = eigsh(inverse, 1, v0=start, ncv=8, tol=1e-5)
        mode = self.solve(vectors[:, 0])
        return 1 / values[0], mode / abs(mode[moves]).max()

    def moduli(self, H, *others):
        """G : A : H at rest, for G = H and then each of the others."""
        solid = self.solid
        x = solid.affine(H)
        solid.assemble(0 * x)
        self.factorise()
        forces = solid.times(x - self.solve(solid.times(x)))
        return [float(solid.affine(G) @ forces / solid.volume) for G in (H, *others)]


class Loading:
    """Equilibria under H = −strain × diag(direction)."""

    def __init__(self, tied, direction, walls=None):
        self.tied, self.solid, self.walls = tied, tied.solid, walls
        self.rate = -self.solid.affine(np.diag(direction))
        self.size = np.ptp(self.solid.X)
        self.unbuckled = {0.0: 0 * self.rate}

    def contact(self, x, strain):
        return self.walls.contact(x, strain) if self.walls else (0 * x, 0 * x)

    def newton(self, x, strain, mode=None):
        """Return x, the strain and whether it is stable, or None on failure.

        With a mode, its amplitude is held and the strain is found.
        """
        solid, tied = self.solid, self.tied
        for _ in range(15):
            springs, push = self.contact(x, strain)
            forces = solid.forces(x) + push
            if not np.isfinite(forces).all():
                return None
            solid.assemble(x)
            diagonal = PETSc.Vec().createWithArray(springs, comm=solid.K.comm)
            solid.K.setDiagonal(diagonal, PETSc.InsertMode.ADD_VALUES)
            stable = tied.factorise()
            step = -tied.solve(forces)
            if mode is not None:
                slope = self.rate - tied.solve(solid.times(self.rate))
                change = -(solid.moves * mode @ step) / (solid.moves * mode @ slope)
                step, strain = step + change * slope, strain + change
            x = x + step
            settled = np.array_equal(springs, self.contact(x, strain)[0])
            if settled and abs(step[solid.moves]).max() < 1e-5 * self.size:
                return x, strain, stable
        return None

    def straight(self, strain):
        """The unbuckled state, stable or not."""
        known = sorted(self.unbuckled, key=lambda e: abs(e - strain))[:3]
        if len(known) == 1:
            self.solid.assemble(0 * self.rate)
            self.tied.factorise()
            guess = strain * (self.rate - self.tied.solve(self.solid.times(self.rate)))
        else:
            guess = BarycentricInterpolator(known, [self.unbuckled[e] for e in known])(strain)
        found = self.newton(guess, strain)
        if found is None:
            raise RuntimeError(f"No unbuckled state at a strain of {strain}.")
        self.unbuckled[strain] = found[0]
        return found[0]

    def critical(self, modes=None):
        """The strain where stability is first lost, and the mode, within the tie `modes`."""
        modes, seen = modes or self.tied, {}

        def eigenvalue(strain):
            if strain not in seen:
                self.solid.assemble(self.straight(strain))
                sign = 1 if modes.factorise() else -1
                value, mode = modes.softest()
                seen[strain] = sign * abs(value), mode
            return seen[strain][0]

        low, high = 0.0, 0.01
        while eigenvalue(high) > 0:
            low, high = high, high + min(high, 0.03)
        strain = brentq(eigenvalue, low, high, rtol=2e-5)
        return strain, seen[strain][1]

    def follow(self, strains):
        """Return the critical strain, x at each strain reached, and the last stable (strain, x)."""
        critical, mode = self.critical()
        states = {e: self.straight(e) for e in strains if e <= critical}
        strain, x = critical, self.unbuckled[critical]
        ahead = sorted(e for e in strains if e > critical)
        if not ahead:
            return critical, states, (strain, x)
        found = self.newton(x + 0.02 * self.size * mode, strain, mode)
        if found is None or not found[2] or found[1] <= critical:
            return critical, states, (strain, x)

        # Past a pitchfork the fluctuation is smooth in the root of the excess strain.
        roots, path = [0.0], [x - strain * self.rate]
        x, strain, _ = found
        roots.append(np.sqrt(strain - critical))
        path.append(x - strain * self.rate)
        step = 0.04
        while ahead and step > 4e-3:
            target = min(critical + (roots[-1] + step) ** 2, ahead[0])
            root = np.sqrt(target - critical)
            count = 2 if self.contact(x, strain)[0].any() else 3
            guess = BarycentricInterpolator(roots[-count:], path[-count:])(root)
            found = self.newton(guess + target * self.rate, target)
            creased = found and self.walls and self.walls.creased(found[0], target)
            if found is None or not found[2] or creased:
                step = abs(root - roots[-1]) / 2
                continue
            x, strain, _ = found
            roots.append(root)
            path.append(x - strain * self.rate)
            step = min(1.3 * step, 0.06)
            if target == ahead[0]:
                states[ahead.pop(0)] = x
        return critical, states, (strain, x)

    def stress(self, x, strain):
        """Nominal P22, from the work done when H22 alone changes."""
        virtual = self.solid.affine(np.diag(np.arange(self.solid.dim) == 1))
        push = self.contact(x, strain)[1]
        work = virtual @ (self.solid.forces(x) + push)
        if self.walls:
            work -= self.walls.travel @ push
        return float(work / self.solid.volume)
