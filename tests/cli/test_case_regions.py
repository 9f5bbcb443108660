"""Regions and varied holes in case files."""

import numpy as np
import pytest

import fenics_micromorph as fm
from fenics_micromorph.cli.reading import read_case
from fenics_micromorph.cli.sizes import describe
from fenics_micromorph.geometry import elements

CASE = """
cell = { size = 10, diameter = 7, mesh_size = 2.5 }
[specimen]
kind = "rectangle"
width = 20
height = 60
periodic = true
[[specimen.regions]]
name = "Plate"
y = [0, 10]
[[specimen.regions]]
name = "band"
y = [30, 60]
[regions.plate]
solid = true
material = { law = "neo-hookean", shear = 100, bulk = 200 }
[regions.band.cell]
size = 10
diameter = 6
mesh_size = 2.5
[method]
shifts = 2
"""


def built(folder, text):
    (folder / "case.toml").write_text(text)
    return read_case(folder / "case.toml").build()


@pytest.mark.parametrize("method", ["micromorphic", "closed-form", "surrogate", "ensemble"])
def test_regions_are_checked_under_every_method(tmp_path, method):
    facts = describe(built(tmp_path, f"{CASE}name = '{method}'"))
    assert facts["regions"] == "band, plate, rest"


@pytest.mark.thorough
def test_resolved_and_homogenized_regions_agree(tmp_path):
    jobs = [built(tmp_path, f"{CASE}name = '{name}'") for name in ("dns", "first-order")]
    dns, first = (fm.solve(job.model, job.specimen, fm.compression(1e-4), 1) for job in jobs)
    assert dns.stress == pytest.approx(first.stress, rel=0.05)
    estimate = float(describe(jobs[0])["elements"].removeprefix("about ").replace(",", ""))
    assert 0.5 < estimate / len(dns.elements) < 2


def test_later_shapes_cover_earlier_ones(tmp_path, coarse_cell):
    shapes = "{name='a', x=[0, 50]}, {name='b', shape='circle', centre=[50, 50], diameter=60}"
    text = f"[specimen]\nkind='rectangle'\nwidth=100\nheight=100\nregions=[{shapes}]"
    mesh = built(tmp_path, text).specimen.mesh(coarse_cell)
    areas = np.bincount(mesh.groups, elements.quadrature(mesh)[1].sum(axis=1))
    assert mesh.group_names == ("a", "b", "rest")
    assert areas == pytest.approx([5000 - 450 * np.pi, 900 * np.pi, 5000 - 450 * np.pi], rel=0.01)


def test_a_gradient_is_its_function(tmp_path):
    table = "[variation]\ngradient = [0, -0.01]\nscale = 1.1\nplace_scatter = 0.2\nseed = 3"
    job = built(tmp_path, CASE.split("[specimen]")[0] + f"method.name = 'dns'\n{table}")
    rubber = fm.materials.bertoldi(c1=0.55, c2=0.3, bulk=55.0)
    options = {"hole_scale": lambda X: 1.1 - X[1] / 100, "place_scatter": 0.2, "seed": 3}
    filed, direct = (
        fm.solve(model, fm.strip(20), fm.compression(1e-4), 1)
        for model in (job.model, fm.DNS(job.model.cell, rubber, **options))
    )
    assert filed.stress == pytest.approx(direct.stress, rel=1e-9)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("regions.plate", "regions.plates", "Did you mean 'plate'"),
        ("[30, 60]", "[70, 80]", "'band' lies outside"),
        ("solid = true", "solid = true\nshift = [1, 1]", "is solid"),
        ("diameter = 6", "diameter = 16", r"regions.band.cell\] diameter"),
        ("[method]", "[variation]\nseed = 1\n[method]", "needs the method 'dns'"),
    ],
)
def test_faults_are_named(tmp_path, old, new, cause):
    with pytest.raises(fm.InputError, match=cause):
        built(tmp_path, CASE.replace(old, new))


PLACED = """
method.name = "solid"
[specimen]
kind = "rectangle"
width = 20
height = 10
regions = [{ name = "rib", shape = "polygon", vertices = [[5, 0], [5.1, 0], [9.1, 10], [9, 10]] }]
[regions.rib]
material = { law = "neo-hookean", shear = 100, bulk = 200 }
[load]
steps = 1
displacement = [{ boundary = { y = 0 }, name = "foot", x = 0, y = 0 }]
traction = [{ boundary = { shape = "circle", centre = [13, 10], diameter = 3 }, y = -1e-4 }]
"""


@pytest.mark.filterwarnings("error")
def test_polygons_and_boundaries_by_place(tmp_path):
    job = built(tmp_path, PLACED)
    result = fm.solve(job.model, job.specimen, job.load, 1)
    assert result.reactions["foot"][0, 1] == pytest.approx(3e-4)
    assert job.case["load"]["traction"][0]["boundary"]["diameter"] == 3


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (
            "diameter = 3",
            "radius = 3",
            r"load.traction.boundary\] number 1 has the unknown key radius",
        ),
        ("diameter = 3", "diameter = -3", "diameter = -3 must be a finite number greater"),
        ("{ y = 0 }", "3", "must be a name in quotes, a point .* or a shape"),
        ("[9.1, 10], [9, 10]", "[9, 10], [9.1, 10]", "neither cross"),
    ],
)
def test_faults_of_shapes_are_named(tmp_path, old, new, cause):
    with pytest.raises(fm.InputError, match=cause):
        built(tmp_path, PLACED.replace(old, new))
