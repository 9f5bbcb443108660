"""A plain solid, alone and beside cells: it does not lock on any macro element."""

import json

import meshio
import numpy as np
import pytest
from jobs import finish, start
from support import mismatch

import fenics_micromorph as fm
from fenics_micromorph.cli.main import main
from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.clusters import clusters
from fenics_micromorph.geometry.meshing.bricks import bricks
from fenics_micromorph.geometry.specimens import grids

BULK = 1e5
LAW = fm.materials.neo_hookean(shear=1, bulk=BULK)
SOLID = fm.Solid(LAW)
PLANE = [(shape, order) for shape in ("triangle", "quadrilateral") for order in (1, 2)]
SPATIAL = [(shape, order) for shape in ("tetrahedron", "hexahedron") for order in (1, 2)]
KINDS = [*PLANE, *(pytest.param(*kind, marks=pytest.mark.thorough) for kind in SPATIAL)]


def block(shape, order, height, across, rows):
    options = {"element": shape, "order": order, "grading": 1}
    if (shape, order) in PLANE:
        return fm.rectangle(1, height, divisions=(across, rows), **options)
    return fm.box(1, height, 1, divisions=(across, rows, across), **options)


def uniaxial(stretch, dimension):
    """The nominal stress and the energy of an incompressible solid with free sides."""
    side = stretch ** (-1 / (dimension - 1))
    energy = (stretch**2 + (dimension - 1) * side**2 - dimension) / 2
    return stretch - side**2 / stretch, energy


@pytest.mark.parametrize(("shape", "order"), KINDS)
def test_a_homogeneous_state_is_exact(shape, order):
    load = fm.compression(0.1, ends="frictionless")
    result = fm.solve(SOLID, block(shape, order, 1, 2, 2), load, 1)
    stress, energy = uniaxial(0.9, result.points.shape[1])
    for found in (result.stress, result.P1[..., 1, 1], result.reactions["top"][:, 1]):
        assert found == pytest.approx(stress, rel=1e-4)
    assert result.P[0, 1, 1] == pytest.approx(stress, rel=1e-4)
    assert result.energy_density == pytest.approx(energy, rel=1e-4)
    assert np.abs(result.P1[..., 0, 0]).max() < 1e-6 and not result.summary["warnings"]


@pytest.mark.parametrize(("shape", "order"), KINDS)
def test_a_slender_beam_bends_as_timoshenko_says(shape, order):
    plane = (shape, order) in PLANE
    across = (8 if plane else 4) // order
    held = fm.displacement("bottom", x=0, y=0, z=None if plane else 0)
    load = fm.loading(held, fm.traction("top", x=1e-7))
    result = fm.solve(SOLID, block(shape, order, 10, across, 10 * across // order), load, 1)
    tip = result.displacement[0, result.points[:, 1] > 9.999, 0].mean() / 1e-7
    # The clamp stiffens the beam by 2 %. Linear simplices are too stiff in shear as well.
    slack = {("triangle", 1): 0.05, ("tetrahedron", 1): 0.2}
    expected = 4000 / (4 if plane else 3) + 12
    assert tip == pytest.approx(expected, rel=slack.get((shape, order), 0.03 if plane else 0.06))


@pytest.mark.parametrize(("shape", "order"), PLANE)
def test_a_bonded_block_has_one_stiffness_on_all_elements(shape, order):
    specimen = block(shape, order, 1, 32 // order**2, 32 // order**2)
    result = fm.solve(SOLID, specimen, fm.compression(1e-4), 1)
    assert result.stress == pytest.approx(-5.25e-4, rel=0.012)


def test_a_beam_buckles_at_eulers_load():
    result = fm.solve(SOLID, fm.rectangle(1, 30), fm.compression(0.005), 2)
    assert result.critical_strain == pytest.approx(np.pi**2 / 3 / 30**2, rel=0.02)
    assert np.abs(result.displacement[-1, :, 0]).max() > 0.3 and not result.summary["warnings"]


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_load_gives_the_dimension_of_a_strip_and_of_a_medium(dimension):
    free = {"P11": 0, "P33": 0 if dimension == 3 else None}
    medium = fm.solve(SOLID, fm.infinite(), fm.uniform(H22=-0.2, **free), 1)
    assert medium.stress == pytest.approx(uniaxial(0.8, dimension)[0], rel=1e-4)
    z = 0 if dimension == 3 else None
    load = fm.loading(fm.displacement("bottom", x=0, y=0, z=z), fm.traction("top", x=0.3, y=-1))
    strip = fm.solve(SOLID, fm.strip(0.01), load, 1)
    assert strip.H.shape == (1, dimension, dimension)
    assert strip.H[0, :2, 1] == pytest.approx([0.3, -1 / (BULK + 2)], rel=1e-4)


def test_a_rubber_that_turns_stays_elliptic():
    solid = fm.Solid(fm.materials.yeoh(c1=0.5, bulk=2000))
    load = fm.loading(fm.displacement("bottom", x=0, y=0), fm.traction("top", x=0.03))
    result = fm.solve(solid, block("quadrilateral", 1, 5, 2, 10), load, 1)
    # Ten linear elements are too coarse for its forces, and that is all.
    assert result.displacement.max() > 2 and list(result.summary["warnings"]) == ["resolution"]


def test_solids_are_springs_in_series():
    laws = {"a": (1, 50), "b": (3, 400)}
    models = {k: fm.Solid(fm.materials.neo_hookean(shear=s, bulk=b)) for k, (s, b) in laws.items()}
    layers = fm.rectangle(
        1, 2, order=1, periodic=True, regions=lambda X: np.where(X[1] < 0.5, "a", "b")
    )
    result = fm.solve(models, layers, fm.compression(1e-6), 1)
    assert result.stress == pytest.approx(-2e-6 / (0.5 / 52 + 1.5 / 406), rel=1e-4)


@pytest.mark.thorough
def test_a_solid_beside_cells_locks_only_with_the_plain_element(coarse_cell):
    rubber = fm.materials.neo_hookean(shear=1, bulk=2000)

    def stress(order, element):
        def skins(X):
            return np.where(abs(X[0] - 80) > 60, "skin", "core")

        core = fm.FirstOrder(coarse_cell, fm.materials.neo_hookean(shear=1, bulk=2))
        models = {"core": core, "skin": fm.Solid(rubber, element=element)}
        sheet = fm.rectangle(
            160, 160, divisions=(10, 10), element="quadrilateral", order=order, regions=skins
        )
        return fm.solve(models, sheet, fm.compression(1e-4), 1).stress[0]

    assert stress(1, None) == pytest.approx(stress(2, None), rel=0.02)
    assert stress(1, "plain") / stress(1, None) > 2


def test_a_pressure_needs_holes():
    with pytest.raises(fm.InputError, match="a Solid has none"):
        fm.solve(SOLID, fm.rectangle(1, 1), fm.loading(fm.pressure(0.1)))


@pytest.mark.parametrize(("shape", "size"), [("triangle", 2), ("tetrahedron", 8)])
def test_clusters_are_joined_and_keep_to_their_kind(shape, size):
    lines = [np.linspace(0, 1, 6)] * 3
    mesh = grids.grid(*lines[:2], shape) if size == 2 else bricks(lines, shape)
    mesh.points[:] += np.random.default_rng(0).uniform(-0.04, 0.04, mesh.points.shape)
    kinds = np.digitize(mesh.points[mesh.elements, 0].mean(axis=1), [0.2, 0.6]) - 1
    labels = clusters(mesh, kinds, size)
    assert (kinds[labels] == kinds).all() and (np.bincount(labels)[labels[kinds < 0]] == 1).all()
    for label in np.unique(labels[kinds >= 0]):
        assert size / 2 <= np.count_nonzero(labels == label) <= 3 * size
        assert not elements.pieces(elements.select(mesh, labels == label)).any()


@pytest.mark.thorough
@pytest.mark.parametrize(
    "specimen", [fm.strip(2), block("triangle", 1, 2, 4, 8), block("tetrahedron", 1, 2, 2, 4)]
)
def test_a_solid_resumes_and_is_drawn(specimen, tmp_path):
    solid, load = fm.Solid(fm.materials.neo_hookean(shear=1, bulk=200)), fm.compression([0.02, 0.1])
    fm.solve(solid, specimen, fm.compression(0.02), 1, out=tmp_path)
    with pytest.raises(fm.InputError, match="the material changed"):
        fm.solve(SOLID, specimen, load, 1, out=tmp_path, resume=True)
    fm.solve(solid, specimen, load, 1, out=tmp_path, resume=True)
    result = fm.load(tmp_path)
    assert result.stress == pytest.approx(fm.solve(solid, specimen, load, 1).stress, rel=1e-8)
    for name in ("plot", "plot_fields", "plot_microstructure"):
        getattr(result, name)(tmp_path / f"{name}.png")
    with pytest.raises(fm.InputError, match="no cells"):
        result.plot_cells(tmp_path / "cells.png")
    assert {"P1", "energy"} == set(meshio.read(next(tmp_path.rglob("000002.vtu"))).cell_data)


CASE = """
[material]
law = "neo-hookean"
shear = 1
bulk = 1e5
[specimen]
kind = "rectangle"
width = 1
height = 1
[load]
strain = 0.1
ends = "frictionless"
steps = 1
[method]
name = "solid"
"""
REGION = """
[[specimen.regions]]
name = "left"
x = [0, 0.5]
[regions.left]
material = { law = "neo-hookean", shear = 3, bulk = 1e5 }
"""


@pytest.mark.thorough
@pytest.mark.parametrize(("regions", "shear"), [("", 1), (REGION, 2)])
def test_a_case_file_names_it(tmp_path, capsys, regions, shear):
    (case := tmp_path / "case.toml").write_text(CASE + regions)
    assert main(["check", str(case)]) == 0 and "cell" not in capsys.readouterr().out
    assert main(["run", str(case), "--out", str(tmp_path / "out"), "--quiet"]) == 0
    assert fm.load(tmp_path / "out").stress == pytest.approx(shear * uniaxial(0.9, 2)[0], rel=1e-4)


SCRIPT = """
import json
from mpi4py import MPI
import fenics_micromorph as fm

solid = fm.Solid(fm.materials.neo_hookean(shear=1, bulk=2000))
specimens = [fm.strip(1, mesh=3)]
for order in (1, 2):
    for shape in ("triangle", "quadrilateral"):
        specimens.append(fm.rectangle(1, 1, divisions=(3, 5), element=shape, order=order))
    for shape in ("tetrahedron", "hexahedron"):
        specimens.append(fm.box(1, 1, 1, divisions=(2, 3, 2), element=shape, order=order))
runs = [(solid, specimen) for specimen in specimens]
# One rank has no element with a mean.
layers = fm.rectangle(1, 4, divisions=(2, 8), order=1, regions=lambda X: X[1] > 3)
runs.append(({"True": solid, "False": fm.Solid(fm.materials.neo_hookean(shear=1, bulk=1))}, layers))
results = [fm.solve(*run, fm.compression(0.02, shear=0.02), 1) for run in runs]
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps([[r.displacement.tolist(), r.P1.tolist()] for r in results]))
"""


@pytest.mark.thorough
def test_results_do_not_depend_on_the_ranks():
    one, two = (json.loads(finish(start("-c", SCRIPT, ranks=ranks))[0]) for ranks in (1, 2))
    for serial, parallel in zip(one, two, strict=True):
        for actual, expected in zip(parallel, serial, strict=True):
            assert mismatch(actual, expected) < 1e-8


def test_forty_greys_of_one_law_act_in_series():
    moduli = np.geomspace(1, 100, 40)
    regions = {str(i): fm.shapes.box(y=(i, i + 1)) for i in range(40)}
    # With no bulk modulus, Poisson's ratio is zero.
    laws = (fm.materials.neo_hookean(shear=E / 2, bulk=1e-6) for E in moduli)
    block = fm.rectangle(4, 40, divisions=(1, 40), grading=1, regions=regions)
    models = dict(zip(regions, map(fm.Solid, laws), strict=True))
    result = fm.solve(models, block, fm.compression(1e-5), 1)
    assert result.stress[-1] == pytest.approx(-1e-5 / np.mean(1 / moduli), rel=1e-4)
