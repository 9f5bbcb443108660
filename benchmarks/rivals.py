"""One linearisation of one cell in FElupe and in fedoo, each as fast as we could make it.

    ./run pip install -r benchmarks/requirements.txt
    ./run python benchmarks/rivals.py

A linearisation is the residual and stiffness of the paper's law on the cell's quadratic triangles,
with six points in each; periodicity; a numerical factorisation; nine right-hand sides; and the
condensed stress and tangent. Whatever depends on the mesh alone is computed beforehand, the
solver's symbolic analysis included. The law's derivatives are written by hand, in two dimensions.

Both libraries are fastest with MKL's PARDISO: Cholesky, minimum degree, no iterative refinement.
These were tried and were slower: PARDISO with METIS or in block format; CHOLMOD, supernodal from
CVXOPT (by 10 to 20 %) and either kind from scikit-sparse; QDLDL (1.5 to 2 times); SuperLU with
minimum degree on the symmetric pattern (3.5 to 5 times); and FElupe's built-in neo-Hookean law.
"""

import os
import timeit
from collections.abc import Callable
from functools import partial

import basix
import fedoo
import felupe
import numpy as np
import pypardiso
from fedoo.core.weakform import WeakFormBase
from fedoo.lib_elements.element_list import add_elements
from fedoo.lib_elements.triangle import Tri6
from scipy import sparse

import fenics_micromorph as fm
from fenics_micromorph.geometry.cells.cell import Cell
from fenics_micromorph.geometry.mesh import Mesh

C1, C2, BULK = 0.55, 0.3, 55.0
# The displacement gradient at which the rivals are checked and timed: short of buckling.
STATE = np.array([0.002, 0.004, 0.001, -0.01])

_POINTS, _WEIGHTS = basix.make_quadrature(basix.CellType.triangle, 4)
_FROM_BASIX = [0, 1, 2, 5, 3, 4]
_EYE = np.eye(2)[:, :, None, None]
_SIGNS = np.array([[1.0, -1.0], [-1.0, 1.0]])[:, :, None, None]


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


class _MendedTriangle(felupe.QuadraticTriangle):
    """FElupe 11.3 has one wrong shape derivative, which shifts the shear modulus by 8 %."""

    def gradient(self, rs: np.ndarray) -> np.ndarray:
        element = basix.create_element(basix.ElementFamily.P, basix.CellType.triangle, 2)
        return element.tabulate(1, np.array([rs]))[1:, 0, _FROM_BASIX, 0].T


class _Felupe:
    """FElupe's residual and stiffness. Its unknowns are numbered node by node."""

    def __init__(self, points: np.ndarray, elements: np.ndarray) -> None:
        mesh = felupe.Mesh(points, elements, "triangle6")
        rule = felupe.quadrature.Scheme(_POINTS, _WEIGHTS)
        self.region = felupe.Region(mesh, _MendedTriangle(), rule)
        self.field = felupe.FieldContainer([felupe.Field(self.region, dim=2)])
        self.unknowns = np.arange(points.size).reshape(-1, 2)

    def assemble(self, u: np.ndarray) -> tuple[np.ndarray, sparse.csr_matrix]:
        field, dV = self.field[0], self.region.dV
        field.values = u.reshape(-1, 2)
        P, A = _law(field.grad() + _EYE)
        form = felupe.assembly.IntegralFormCartesian
        forces = form(P, field, dV, grad_v=True).integrate()
        # FElupe's own assembly of a vector makes a sparse matrix of it, which is slower.
        residual = np.bincount(field.indices.cai.ravel(), forces.transpose(2, 0, 1).ravel())
        return residual, form(A, field, dV, u=field, grad_v=True, grad_u=True).assemble()


class _SixPointTriangle(Tri6):
    """fedoo's own rules have four or seven points."""

    name = "tri6_six_points"

    def get_gp_elm_coordinates(self, n_elm_gp: int) -> np.ndarray:
        return _POINTS

    def get_gp_weight(self, n_elm_gp: int) -> np.ndarray:
        return _WEIGHTS


class _Fedoo(WeakFormBase):
    """fedoo's residual and stiffness. Its unknowns are numbered component by component."""

    def __init__(self, points: np.ndarray, elements: np.ndarray) -> None:
        super().__init__(space=fedoo.ModelingSpace("2Dplane"))
        for name in ("DispX", "DispY"):
            self.space.new_variable(name)
        self.gradient = [self.space.derivative("Disp" + i, j) for i in "XY" for j in "XY"]
        self.unknowns = np.arange(points.size).reshape(2, -1).T
        element = _SixPointTriangle.name
        add_elements(_SixPointTriangle)
        mesh = fedoo.Mesh(points, elements, element)
        self.assembly = fedoo.Assembly(self, mesh, n_elm_gp=6)
        self.assembly.assume_sym = True

    def get_weak_equation(self, assembly: object, pb: object) -> object:
        H = np.array([self.assembly.get_gp_results(d, self.u) for d in self.gradient])
        P, A = _law(H.reshape(2, 2, 6, -1) + _EYE)
        P, A = P.reshape(4, -1), A.reshape(4, 4, -1)
        terms = [test.virtual * P[i] for i, test in enumerate(self.gradient)]
        for i, j in np.ndindex(4, 4):
            terms.append(self.gradient[i].virtual * self.gradient[j] * A[i, j])
        return sum(terms)

    def assemble(self, u: np.ndarray) -> tuple[np.ndarray, sparse.csr_matrix]:
        self.u = u
        self.assembly.assemble_global_mat()
        return -self.assembly.global_vector, self.assembly.global_matrix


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


class _Rival:
    """A periodic cell on a library's assembly and PARDISO."""

    def __init__(self, cell: Cell, library: type) -> None:
        points = cell.mesh.points
        self.area = cell.area
        self.library = library(points, cell.mesh.elements[:, _FROM_BASIX])
        nodewise = np.argsort(self.library.unknowns.ravel())
        # The first node is held, against rigid translation.
        self.T = sparse.kron(cell.periodicity[:, 1:], np.eye(2), "csr")[nodewise]
        self.T.eliminate_zeros()
        self.Tt = self.T.T.tocsr()
        # Four affine fields carry H. Four more stand in for the mode's columns, at their cost.
        fields = [np.kron(np.eye(2), shape) for shape in (points, points**2 / cell.size)]
        self.fields = np.hstack(fields).reshape(2, -1, 8).swapaxes(0, 1).reshape(-1, 8)[nodewise]
        self.u = np.zeros(points.size)
        K = self.library.assemble(self.u)[1]
        self.upper, self.fold = _folding(K, self.T)
        self.solver = _Pardiso(self.upper)

    def linearise(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the fluctuation's response to each load, and the condensed stress and tangent."""
        residual, K = self.library.assemble(self.u)
        self.upper.data = self.fold @ K.data
        forces = np.column_stack([residual, K @ self.fields])
        loads = self.Tt @ forces
        solutions = self.solver.solve(self.upper, loads)
        condensed = (self.fields.T @ forces - loads[:, 1:].T @ solutions) / self.area
        return solutions, condensed[:4, 0], condensed[:4, 1:5]

    def deform(self, H: np.ndarray) -> None:
        """Go from rest to equilibrium at H, by a linear prediction and Newton's method."""
        self.u = self.fields[:, :4] @ H - self.T @ self.linearise()[0][:, 1:5] @ H
        for _ in range(5):
            self.u -= self.T @ self.linearise()[0][:, 0]


def _folding(K: sparse.csr_matrix, T: sparse.csr_matrix) -> tuple[sparse.csr_matrix, ...]:
    """The upper triangle of TᵀKT, and the matrix that takes K's values to its values."""
    if np.diff(T.indptr).max() > 1:
        raise ValueError("the rivals need a cell whose opposite edges match node for node")
    size = T.shape[1]
    master = (T @ np.arange(1, size + 1)).astype(int) - 1
    entries = K.tocoo()
    rows, columns = master[entries.row], master[entries.col]
    kept = np.flatnonzero((rows >= 0) & (rows <= columns))
    keys, places = np.unique(rows[kept] * size + columns[kept], return_inverse=True)
    fold = sparse.csr_matrix((np.ones(len(kept)), (places, kept)), (len(keys), K.nnz))
    return sparse.csr_matrix((fold @ K.data, np.divmod(keys, size)), (size, size)), fold


def linearisers(cell: Cell) -> dict[str, Callable[[], object]]:
    """For each pairing of a library and a solver, a function that linearises the cell once.

    Each first has to reach our stress and tangent at `STATE` in a few steps of Newton's method.
    """
    law = fm.materials.bertoldi(c1=C1, c2=C2, bulk=BULK)
    ours = fm.FirstOrder(cell, law, element="plain").response(STATE)
    calls: dict[str, Callable[[], object]] = {}
    for name, library in {"FElupe + PARDISO": _Felupe, "fedoo + PARDISO": _Fedoo}.items():
        rival = _Rival(cell, library)
        rival.deform(STATE)
        _, stress, tangent = rival.linearise()
        for theirs, expected in ((stress, ours.stress), (tangent, ours.tangent)):
            tolerance = 1e-6 * np.abs(expected).max()
            np.testing.assert_allclose(theirs, expected, rtol=0, atol=tolerance, err_msg=name)
        calls[name] = rival.linearise
    return calls


def iterators(
    mesh: Mesh, free: np.ndarray, u: np.ndarray, expected: np.ndarray
) -> dict[str, Callable[[], object]]:
    """For each ordering, one iteration of Newton's method in FElupe on a resolved specimen.

    Each first has to give the step that we expect at the displacement u, on the `free` unknowns.
    """
    library, order = _Felupe(mesh.points, mesh.elements[:, _FROM_BASIX]), np.argsort(free)
    T = sparse.identity(u.size, format="csr")[:, free[order]]
    upper, fold = _folding(library.assemble(u)[1], T)

    def iteration(solver: _Pardiso) -> np.ndarray:
        residual, K = library.assemble(u)
        upper.data = fold @ K.data
        return solver.solve(upper, residual[free[order]])

    calls: dict[str, Callable[[], object]] = {}
    for name, dissect in (("minimum degree", False), ("METIS", True)):
        calls[f"FElupe + PARDISO, {name}"] = call = partial(iteration, _Pardiso(upper, dissect))
        np.testing.assert_allclose(call(), expected[order], atol=1e-6 * np.abs(expected).max())
    return calls


if __name__ == "__main__":
    for parts in (10, 20):
        for name, call in linearisers(fm.square_cell(9.97, 8.67, mesh_size=9.97 / parts)).items():
            seconds = min(timeit.repeat(call, number=1, repeat=50))
            print(f"element size ℓ/{parts}, {name}: {1e3 * seconds:.2f} ms")
