"""Condensed blocks, against the plain assembly of the same mesh."""

from mpi4py import MPI

import numpy as np
import pytest
from support import DIAMETER, RUBBER, SIZE, mismatch

import fenics_micromorph as fm
from fenics_micromorph.loads.setup import Job
from fenics_micromorph.run.choice import simulation_of

pytestmark = pytest.mark.parallel
BACKENDS = ("batched", "petsc")
SQUARE = fm.square_cell(SIZE, DIAMETER, mesh_size=SIZE / 4)
HELD = fm.displacement("bottom", x=0, y=0)


def block(wide, high, **options):
    return fm.rectangle(wide * SIZE, high * SIZE, **options)


def agree(make, specimen, load, steps=2, least=0.5, **options):
    """Solve with both back ends, and return the condensed result."""
    fast, plain = (fm.solve(make(b), specimen, load, steps, **options) for b in BACKENDS)
    assert fast.summary["condensed"] > least and plain.summary["condensed"] == 0
    assert mismatch(fast.P, plain.P) < 1e-8
    assert mismatch(fast.displacement, plain.displacement) < 1e-7
    assert fast.critical_loads == pytest.approx(plain.critical_loads, rel=1e-8)
    return fast


def dns(cell=SQUARE, material=RUBBER, **options):
    return lambda backend: fm.DNS(cell, material, backend=backend, **options)


@pytest.mark.parametrize(
    ("specimen", "shift"), [(block(6, 6), (0, 0)), (fm.strip(5 * SIZE), (2.0, 3.1))]
)
def test_through_buckling(specimen, shift):
    result = agree(dns(shift=shift), specimen, fm.compression(0.07))
    assert 0.03 < result.critical_strain < 0.06


@pytest.mark.thorough
@pytest.mark.parametrize("periodic", [False, True])
def test_suction_with_holes_cut_open(periodic):
    load = fm.loading(HELD, fm.pressure(-0.006), fm.traction("top", y=-0.002))
    agree(dns(shift=(SIZE / 2, 1.0)), block(4, 5, periodic=periodic), load)


@pytest.mark.thorough
def test_walls_that_touch():
    case = block(5, 5), fm.compression(0.35), 2
    result = agree(dns(shift=(SIZE / 2, SIZE / 2), contact=True), *case)
    free = fm.solve(fm.DNS(SQUARE, RUBBER, shift=(SIZE / 2, SIZE / 2), contact=False), *case)
    assert result.stress[-1] < 1.1 * free.stress[-1]


@pytest.mark.thorough
def test_two_materials_of_which_one_would_lock():
    holes = [fm.holes.circle(0.6), fm.holes.circle(0.3, centre=(0.5, 0.5), group="hard")]
    cell = fm.lattice_cell(np.eye(2), holes, modes="none", mesh_size=0.2)
    laws = {"solid": RUBBER, "hard": fm.materials.neo_hookean(shear=2.0, bulk=4000.0)}
    agree(dns(cell, laws), fm.rectangle(4, 4), fm.compression(0.03, shear=0.02))


@pytest.mark.thorough
def test_regions_with_their_own_cells():
    def models(backend):
        small = fm.hexagonal_cell(SIZE / 2, 0.4 * SIZE, mesh_size=SIZE / 6)
        return {"left": dns()(backend), "right": dns(small)(backend), "cap": fm.Solid(RUBBER)}

    def regions(X):
        return np.where(X[1] > 4 * SIZE, "cap", np.where(X[0] < 3 * SIZE, "left", "right"))

    agree(models, block(6, 5, regions=regions), fm.compression(0.02), 1)


@pytest.mark.thorough
def test_an_ensemble_and_bfgs():
    def ensemble(backend):
        return fm.Ensemble(SQUARE, RUBBER, shifts=2, backend=backend)

    agree(ensemble, fm.strip(4 * SIZE), fm.compression(0.06))
    fast, plain = (
        fm.solve(dns()(backend), block(3, 3), fm.compression(0.005), 1, solver=solver)
        for backend, solver in zip(BACKENDS, ("bfgs", "newton"), strict=True)
    )
    assert fast.stress == pytest.approx(plain.stress, rel=1e-5)


# In the second, each block is its own periodic neighbour.
@pytest.mark.parametrize("specimen", [block(4, 4), block(1, 4, periodic=True)])
def test_inertia_and_solves_in_random_states(specimen):
    load, comm = fm.compression(0.1), MPI.COMM_SELF
    job, make = Job(specimen, load, load.loads(1), "newton", comm), dns(shift=(SIZE / 2, 0))
    fast, plain = (simulation_of(make(backend), job).problem for backend in BACKENDS)
    assert np.array_equal(fast.labels, plain.labels)
    nodes, components = np.divmod(fast.labels, 2)
    random, verdicts = np.random.default_rng(1), set()
    for strain in (0.002, 0.01, 0.1):
        x = -strain * fast.mesh.points[nodes, 1] * components + 1e-4 * random.normal(
            size=len(nodes)
        )
        first, second = (problem.evaluate(x, strain) for problem in (fast, plain))
        assert first.energy == pytest.approx(second.energy, rel=1e-11)
        assert mismatch(first.gradient, second.gradient) < 1e-10
        hessians = fast.hessian(), plain.hessian()
        for shift in (0.0, 0.3, 1.0, 3.0, 10.0, 100.0, np.inf):
            stable, expected = (hessian.factorise(shift) for hessian in hessians)
            assert stable == expected
            verdicts.add(stable)
            if stable:
                assert mismatch(*(hessian.solve(fast.generic) for hessian in hessians)) < 1e-9
    assert verdicts == {False, True}


def test_holes_that_vary_are_assembled_whole():
    model = fm.DNS(SQUARE, RUBBER, size_scatter=0.02)
    assert fm.solve(model, block(3, 3), fm.compression(1e-3), 1).summary["condensed"] == 0


def test_an_unknown_back_end_is_named():
    with pytest.raises(fm.InputError, match="backend"):
        fm.DNS(SQUARE, RUBBER, backend="lanes")
