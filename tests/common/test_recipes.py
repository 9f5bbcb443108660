"""What users make pickles, and has a short repr."""

import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

import meshio
import numpy as np
import pytest
import ufl
from support import DIAMETER, RUBBER, SIZE

import fenics_micromorph as fm
from fenics_micromorph.bloch.buckling import Microstructure
from fenics_micromorph.cli.reading import read_case
from fenics_micromorph.common.fingerprint import fingerprint
from fenics_micromorph.materials.expressions import value_of
from fenics_micromorph.models.base import core_of

laws = fm.materials
STRIP, SQUEEZE = fm.strip(4 * SIZE, mesh=4), fm.compression(0.02)


def sent(thing):
    copy = pickle.loads(pickle.dumps(thing))
    assert repr(copy) == repr(thing)
    assert len(repr(thing)) < 350 and "\n" not in repr(thing) and " at 0x" not in repr(thing)
    return copy


def hencky(a, b, c):
    return sum(ufl.ln(x) ** 2 for x in (a, b, c))


def ramp(X, load):
    return load * X[0]


@pytest.mark.parametrize(
    "law",
    [
        RUBBER,
        laws.neo_hookean(shear=1, bulk=20),
        laws.mooney_rivlin(c1=0.4, c2=0.1, bulk=20),
        laws.yeoh(c1=0.5, c3=0.1, bulk=20),
        laws.gent(shear=1, jm=30, bulk=20),
        laws.arruda_boyce(mu=1, limit=3, bulk=20),
        laws.ogden(mu=np.array([1, 0.1]), alpha=[2, -2], bulk=20),
        laws.with_bulk(laws.principal(hencky), bulk=9),
        laws.plane_strain(laws.with_bulk(RUBBER, bulk=5)),
        laws.plane_stress(RUBBER, incompressible=True),
    ],
    ids=lambda law: repr(law).partition("(")[0],
)
def test_a_law_keeps_its_energy(law):
    F, copy = ufl.as_matrix([[1.1, 0.2], [0.0, 0.8]]), sent(law)
    assert type(copy) is type(law)
    assert value_of(copy(F)) == value_of(law(F)) > 0


def test_a_law_is_shown_and_sent_as_it_was_made():
    mu = [1.0]
    law = laws.ogden(mu=mu, alpha=[2], bulk=9)
    mu[0] = 5.0
    assert repr(sent(law)) == "ogden(mu=[1.0], alpha=[2], bulk=9)"


def test_a_lambda_fails_as_usual():
    with pytest.raises((pickle.PicklingError, AttributeError), match="lambda"):
        pickle.dumps(laws.with_bulk(lambda F: ufl.inner(F, F), bulk=1))


@pytest.mark.parametrize(
    "load",
    [
        fm.compression([0.1, 0.0], shear=0.02),
        fm.uniform(H22=-0.1, P11=0, pressure=0.01),
        fm.loading(fm.pressure(0.1)),
        fm.loading(fm.displacement("top", x=ramp), fm.traction(fm.shapes.box(y=0), y=1), path=2),
    ],
)
def test_a_load_keeps_its_conditions(load):
    copy = sent(load)
    assert (copy.path, copy.given, copy.strains) == (load.path, load.given, load.strains)
    for new, old in zip(*(x.conditions((3, 4), False) for x in (copy, load)), strict=True):
        assert (new.boundary, new.components) == (old.boundary, old.components)


def test_specimens_keep_their_meshes(coarse_cell):
    regions = {"core": fm.shapes.box(x=(10, 20))}
    for specimen in (STRIP, fm.rectangle(40, 30, regions=regions)):
        new, old = sent(specimen).mesh(coarse_cell), specimen.mesh(coarse_cell)
        assert np.array_equal(new.points, old.points) and np.array_equal(new.groups, old.groups)
    assert repr(sent(fm.box(1, 2, 3, periodic=True))) == "<Specimen: box, 1 × 2 × 3, periodic>"
    assert sent(fm.infinite()).kind == "infinite"


@pytest.mark.thorough
@pytest.mark.parametrize(
    "make",
    [
        lambda: fm.square_cell(SIZE, DIAMETER),
        lambda: fm.lattice_cell([(10, 0), (0, 10)], [sent(fm.holes.circle(8.7))]),
        lambda: fm.cubic_cell(1, 1.1),
    ],
)
def test_a_cell_keeps_its_mesh(make):
    cell = make()
    copy = sent(cell)
    assert np.array_equal(copy.mesh.points, cell.mesh.points)


@pytest.mark.thorough
def test_meshes_from_files_need_them_no_more(coarse_cell, tmp_path):
    mesh, path = coarse_cell.mesh, tmp_path / "cell.vtu"
    cells = [("triangle6", mesh.elements[:, [0, 1, 2, 5, 3, 4]])]
    meshio.write_points_cells(path, np.pad(mesh.points, [(0, 0), (0, 1)]), cells)
    cell, specimen = fm.read_cell(path), fm.read_specimen(path)
    path.unlink()
    assert np.array_equal(sent(cell).mesh.points, cell.mesh.points)
    assert sent(specimen).lengths == specimen.lengths


def same_run(model, specimen=STRIP):
    new, old = (fm.solve(m, specimen, SQUEEZE, steps=1) for m in (sent(model), model))
    assert new.summary["fingerprint"] == old.summary["fingerprint"]
    assert new.stress == pytest.approx(old.stress, rel=1e-12)


@pytest.mark.thorough
@pytest.mark.parametrize(
    "make",
    [
        lambda cell: fm.Micromorphic(cell, RUBBER, kinematics="point", element="plain"),
        lambda cell: fm.ClosedForm(cell, RUBBER),
        lambda cell: fm.FirstOrder(cell, {"solid": RUBBER}),
        lambda cell: fm.DNS(cell, RUBBER, shift=(0, 2)),
        lambda cell: fm.Ensemble(cell, RUBBER, shifts=1),
        lambda cell: fm.Solid(laws.plane_strain(RUBBER)),
    ],
)
def test_a_model_gives_the_same_run(make, coarse_cell):
    same_run(make(coarse_cell))


@pytest.mark.thorough
def test_the_model_of_a_case_file_gives_the_same_run(tmp_path):
    (tmp_path / "case.toml").write_text(
        "cell.mesh_size = 2.5\nmaterial.plane_stress = true\nmethod.name = 'dns'\n"
        "variation.scale = 0.9"
    )
    same_run(read_case(tmp_path / "case.toml").build().model, fm.rectangle(2 * SIZE, 2 * SIZE))


@pytest.mark.thorough
def test_modes_are_not_sought_again(monkeypatch):
    cell = fm.square_cell(SIZE, DIAMETER, mesh_size=SIZE / 4, modes="auto")
    model, resolved = fm.Micromorphic(cell, RUBBER), fm.DNS(cell, RUBBER)
    found, pattern = fm.find_modes(cell, RUBBER).cell, core_of(resolved).pattern()
    monkeypatch.delattr(Microstructure, "__init__")
    assert fingerprint(core_of(sent(model)).identity()) == fingerprint(core_of(model).identity())
    assert np.array_equal(sent(found).modes, found.modes)
    assert np.array_equal(core_of(sent(resolved)).pattern().lattice, pattern.lattice)


@pytest.mark.thorough
def test_a_surrogate_keeps_what_it_has_learnt(coarse_model):
    surrogate = fm.Surrogate(coarse_model)
    fm.solve(surrogate, STRIP, SQUEEZE, steps=1)
    new, old = (core_of(model).learnt()[""] for model in (sent(surrogate), surrogate))
    assert len(old[0]) and all(map(np.array_equal, new, old))
    same_run(surrogate)


def test_an_error_keeps_its_result():
    error = fm.ConvergenceError("stuck")
    error.result = [1, 2]
    assert sent(error).result == [1, 2]


@pytest.mark.slow
def test_a_sweep_runs_in_spawned_workers(coarse_model):
    loads = [fm.compression(0.01), fm.compression(0.05)]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        runs = [pool.submit(fm.solve, coarse_model, STRIP, load, 2) for load in loads]
        for run, load in zip(runs, loads, strict=True):
            here = fm.solve(coarse_model, STRIP, load, 2)
            assert run.result().stress == pytest.approx(here.stress, rel=1e-9)
