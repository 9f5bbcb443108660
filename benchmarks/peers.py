"""A peer's equations on a periodic cell, and on a rectangle of holes."""

import numpy as np
import peer_meshes as meshes
from peer_solvers import SOLVERS, Pardiso
from scipy import sparse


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
        copy = (X[:, 0] + meshes.APART / 4) // meshes.APART
        X[:, 0] -= meshes.APART * copy
        folded = (X @ np.linalg.inv(grid.periods) + 0.1234) % 1
        alone = np.arange(len(X)) * (component == 2) * (element.volume == "discontinuous")
        numbers = meshes.numbered(np.column_stack([copy, folded, component, alone]))[1]
        # One node of each copy is held, against rigid translation.
        held = (abs(folded - folded[component.argmin()]).max(axis=1) < 1e-7) & (component < 2)
        super().__init__(library, numbers, held)
        self.copies, self.X, self.grid = copies, X, grid
        self.area = abs(np.linalg.det(grid.periods))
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

    def stresses(self, load, strains, buckled):
        """Yield P22 at each strain, buckled or not, or NaN once the branch is lost."""
        # Newton's method may pass through unstable states, where Cholesky's would stop.
        solver = Pardiso(self.upper, definite=False)
        try:
            yield from self._follow(solver, load, strains, buckled)
        finally:
            solver.free_memory(everything=True)

    def _follow(self, solver, load, strains, buckled):
        # Forces bring on the pattern, and are gone again at the first strain.
        component = self.library.component
        push = np.choose(component, [*self.grid.pattern(*self.X.T), 0])
        self.u = 0 * push
        moved = abs(self.T @ self.linearise(solver, push)[0][:, 0])[component < 2].max()
        push *= buckled * 0.2 * self.grid.spacing / moved
        direction = -strains[0] * np.array([load == "equibiaxial", 0, 0, 1])
        # Past buckling the pattern grows with t, the root of the strain.
        path, step = [(-1.0, self.u), (0.0, self.u)], 0.2
        for goal in np.sqrt(np.divide(strains, strains[0])):
            while path[-1][0] < goal:
                (before, old), (now, new) = path[-2:]
                t = now + step if now + 1.1 * step < goal else goal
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
        for _ in range(15):
            solutions, (condensed,) = self.linearise(solver, push)
            widening = -condensed[0, 0] / condensed[0, 1] if free_width else 0.0
            change = widening * self.fields[:, 0] - self.T @ (solutions[:, :2] @ [1, widening])
            if not abs(change[self.library.component < 2]).max() < self.grid.spacing:
                return None
            self.u = self.u + change
            if abs(change[self.library.component < 2]).max() < tolerance * self.grid.spacing:
                return condensed[3, 0] + widening * condensed[3, 1]
        return None


class Specimen(_Tied):
    """A rectangle of holes with free sides, between clamped ends."""

    def __init__(self, library, element, grid, holes):
        library = library(element, grid.specimen(element.nodes, holes))
        (self.width, self.side), height = grid.sides(holes), library.X[:, 1]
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
                return self.lift @ residual / (self.width * self.side)
        raise RuntimeError("Newton's method did not converge on the peer's specimen.")
