"""Regions that are stated as shapes, and thin ones that only a function tells."""

import pickle

from mpi4py import MPI

import numpy as np
import pytest
from resolving import resolve, resolve_regions, structure

import fenics_micromorph as fm
from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.specimens.specimen import side_pairs
from fenics_micromorph.shapes import box, circle, polygon

pytestmark = pytest.mark.filterwarnings("error")
# With no Poisson effect, Young's modulus is twice the shear modulus.
SOFT, STIFF = (fm.Solid(fm.materials.neo_hookean(shear=s, bulk=1e-9)) for s in (0.5, 500))


@pytest.fixture(scope="module")
def cells():
    return {2: fm.square_cell(10, 8, mesh_size=3), 3: fm.cubic_cell(10, 0, mesh_size=10)}


def sizes(mesh):
    totals = np.bincount(mesh.groups, elements.quadrature(mesh)[1].sum(axis=1))
    return dict(zip(mesh.group_names, totals, strict=True))


def meshed(specimen, cells):
    """A mesh that is seen to fill the specimen, with no gap or fold."""
    mesh = specimen.mesh(cells[len(specimen.lengths)])
    assert sum(sizes(mesh).values()) == pytest.approx(np.prod(specimen.lengths))
    assert len(elements.rim(mesh)[0]) == sum(map(len, mesh.boundaries.values()))
    assert elements.jacobians(mesh).min() > 0
    assert not specimen.periodic or len(side_pairs(mesh)[0])
    return mesh


def slanted(start, end, thickness, height):
    return polygon([(start, 0), (start + thickness, 0), (end + thickness, height), (end, height)])


@pytest.mark.parametrize(
    "regions",
    [
        {"core": box(), "rib": [box(x=(x - 0.5, x + 0.5)) for x in (200, 400, 600, 800)]},
        lambda X: np.where(
            (abs((X[0] + 100) % 200 - 100) < 0.5) & (abs(X[0] - 500) < 400), "rib", "core"
        ),
    ],
)
def test_thin_ribs_carry_their_share(regions):
    panel = fm.rectangle(1000, 200, regions=regions, periodic=True, divisions=(6, 4))
    load = fm.compression(1e-7, ends="frictionless")
    result = fm.solve({"core": SOFT, "rib": STIFF}, panel, load, 1)
    assert -result.stress[0] / 1e-7 == pytest.approx(0.996 + 4, rel=1e-5)


@pytest.mark.parametrize(
    "regions",
    [
        {"shim": [box(y=(y - 0.5, y + 0.5)) for y in range(20, 200, 40)]},
        lambda X: np.where(abs(X[1] % 40 - 20) < 0.5, "shim", "rest"),
    ],
)
def test_five_shims_in_a_box(regions, cells):
    mesh = meshed(fm.box(200, 200, 200, regions=regions), cells)
    assert mesh.shape == "hexahedron" and sizes(mesh)["shim"] == pytest.approx(5 * 200**2)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("element", "order"), [("triangle", 2), ("triangle", 1), ("quadrilateral", 2)]
)
def test_a_mesh_follows_small_and_slanted_shapes(element, order, cells):
    regions = {
        "dot": circle(0.1, centre=(20, 50)),
        "half": circle(20, centre=(0, 20)),
        "rib": slanted(30, 70, 0.05, 60),
    }
    options = {"element": element, "order": order, "periodic": True, "divisions": (4, 4)}
    mesh = meshed(fm.rectangle(80, 60, regions=regions, **options), cells)
    found = [sizes(mesh)[name] for name in regions]
    assert (mesh.shape, mesh.degree) == (element, order)
    assert found == pytest.approx([np.pi / 400, 50 * np.pi, 3], rel=(1e-2, 1e-3)[order - 1])
    for points, rows in MPI.COMM_WORLD.allgather((mesh.points, mesh.elements)):
        assert np.array_equal(points, mesh.points) and np.array_equal(rows, mesh.elements)


@pytest.mark.thorough
@pytest.mark.parallel
def test_balls_rods_and_prisms(cells):
    regions = {
        "quarter": circle(20, centre=(0, 28, 0)),
        "rod": circle(10, centre=(8, 8)),
        "slab": slanted(20, 35, 0.5, 40),
    }
    mesh = meshed(fm.box(40, 40, 20, regions=regions, periodic=True), cells)
    found = [sizes(mesh)[name] for name in regions]
    assert found == pytest.approx([1000 * np.pi / 3, 500 * np.pi, 400], rel=0.01)
    for points, rows in MPI.COMM_WORLD.allgather((mesh.points, mesh.elements)):
        assert np.array_equal(points, mesh.points) and np.array_equal(rows, mesh.elements)


@pytest.mark.thorough
def test_a_thin_ring_keeps_its_area(cells):
    ring = [("ring", circle(60, centre=(50, 50))), ("rest", circle(59.8, centre=(50, 50)))]
    mesh = meshed(fm.rectangle(100, 100, regions=ring), cells)
    assert sizes(mesh)["ring"] == pytest.approx(np.pi * (30**2 - 29.9**2), rel=0.01)


@pytest.mark.thorough
@pytest.mark.parametrize("seed", range(4))
def test_a_dns_keeps_thin_regions_through_its_holes(seed, cells):
    random = np.random.default_rng(seed)
    thickness, (start, end), level = (
        10 ** random.uniform(-2.3, 0),
        *np.split(random.uniform(2, 18, 3), [2]),
    )
    # The second ends within the specimen, and so is a slit in the region around it.
    ribs = [slanted(start, end, thickness, 20), box(x=(0, 1.9), y=(level[0], level[0] + thickness))]
    specimen = fm.rectangle(20, 20, regions={"rib": ribs}, periodic=seed % 2)
    plain = structure(fm.square_cell(10, 0, mesh_size=5))
    solid, filler = resolve_regions(specimen, rest=structure(cells[2]), rib=plain)
    areas = elements.quadrature(solid)[1].sum(axis=1)
    assert areas[solid.groups == 1].sum() == pytest.approx(21.9 * thickness)
    assert areas.sum() + elements.quadrature(filler)[1].sum() == pytest.approx(400)


def test_a_dns_says_when_a_region_floats_in_a_hole(cells):
    def resolved(centre):
        specimen = fm.rectangle(20, 20, regions={"dot": circle(1, centre=centre)})
        plain = structure(fm.square_cell(10, 0, mesh_size=5))
        return resolve_regions(specimen, rest=structure(cells[2]), dot=plain)[0]

    assert len(np.unique(resolved((1, 1)).groups)) == 2
    with pytest.warns(fm.ValidityWarning, match="joined to no other solid"):
        resolved((5, 5))


@pytest.mark.thorough
def test_a_thin_slanted_layer_shears_as_a_laminate():
    """With the laminate's own displacement on the outline, the shear stress is uniform."""
    normal, thickness = np.array([0.6, 0.8]), 0.05
    along = normal[::-1] * [1, -1]
    corners = [(24, 0), (24 + thickness, 0), (24 + thickness, 99), (24, 99)]
    layer = polygon([a * normal + (b - 50) * along for a, b in corners])

    def slip(X, load):
        depth = normal @ X
        return load * (depth / 500 + np.clip(depth - 24, 0, thickness) * (1 / 0.5 - 1 / 500))

    moves = {k: lambda X, t, a=a: a * slip(X, t) for k, a in zip("xy", along, strict=True)}
    load = fm.loading(fm.displacement(box(), **moves), path=1e-6)
    result = fm.solve(
        {"rest": STIFF, "layer": SOFT}, fm.rectangle(50, 20, regions={"layer": layer}), load, 1
    )
    expected = np.outer(along, normal) + np.outer(normal, along)
    assert result.P[0] / 1e-6 == pytest.approx(expected, abs=1e-4)


def test_a_function_gives_a_short_thin_rib_and_a_skin(cells):
    def regions(X):
        rib = (abs(X[0] - 33) < 0.01) & (abs(X[1] - 50) < 2.3)
        return np.select([rib, X[1] < 0.001], ["rib", "skin"], "rest")

    found = sizes(meshed(fm.rectangle(100, 100, regions=regions), cells))
    assert [found["rib"], found["skin"]] == pytest.approx([0.092, 0.1])


def test_a_thin_slanted_feature_of_a_function_is_reported(cells):
    def cracked(width):
        def regions(X):
            crack = abs(X[1] - 60 - 0.31 * X[0]) < width
            return np.where((X[1] < 20) | crack, "a", "b")

        return fm.rectangle(100, 100, regions=regions)

    meshed(cracked(0), cells)
    with pytest.warns(fm.ValidityWarning, match="misses the part of the region 'a'"):
        meshed(cracked(0.006), cells)


def test_plane_borders_on_tetrahedra_raise_no_alarm(cells):
    layered = fm.box(
        20, 20, 20, element="tetrahedron", regions=lambda X: np.where(X[1] > 3, "a", "b")
    )
    assert sizes(meshed(layered, cells))["b"] == pytest.approx(1200)


def test_a_region_that_was_not_found_says_what_can_be_missed():
    spot = fm.rectangle(100, 100, regions=lambda X: np.where(np.hypot(*X - 7.1) < 0.01, "a", "b"))
    with pytest.raises(fm.InputError, match=r"Nothing of 'a' was found.*1/10,000.*fm.shapes"):
        fm.solve({"a": STIFF, "b": SOFT}, spot, fm.compression(0.01), 1)


def test_a_hole_scale_between_the_holes_is_reported(cells):
    def dented(x):
        resolve(fm.rectangle(10, 20), cells[2], scale=lambda X: 1 - 0.5 * (np.hypot(*X - x) < 1))

    dented(5)
    dented(50)
    with pytest.warns(fm.ValidityWarning, match="changes nothing"):
        dented(2)


def test_shapes_pickle_and_know_their_points():
    ell = polygon([(0, 0), (0, 2), (1, 2), (1, 1), (2, 1), (2, 0)])
    shapes = [box(x=(2, 0), y=1), circle(2, centre=np.ones(2)), ell]
    assert pickle.loads(pickle.dumps(shapes)) == shapes
    specimen = pickle.loads(pickle.dumps(fm.rectangle(2, 2, regions={"a": ell})))
    points = np.random.default_rng(0).uniform(-1, 3, (500, 2))
    expected = (points > 0).all(1) & (points < 2).all(1) & (points < 1).any(1)
    assert np.array_equal(specimen.regions.at(points) == "a", expected)


@pytest.mark.parametrize(
    ("regions", "cause"),
    [
        (lambda: {"a": box(x=(3, 3.000001))}, "'a' is only 1e-06 thick"),
        (lambda: {"a": box(x=(-5, 1e-6))}, "'a' is only 1e-06 thick"),
        (lambda: {"a": box(z=(0, 1))}, "three dimensions, and the specimen two"),
        (lambda: {"a": fm.holes.circle(1)}, "not a hole"),
        (lambda: box(x=(0, 1)), "must be a dictionary"),
        (lambda: {"a": box(x=(0, np.nan))}, "finite number"),
        (lambda: {"a": box(x="left")}, "two numbers"),
        (lambda: {"a": circle(1, centre=3)}, "two numbers, or three"),
        (lambda: {"a": polygon([(0, 0), (1, 1), (1, 0), (0, 1)])}, "neither cross"),
    ],
)
def test_bad_regions_are_refused(regions, cause, cells):
    with pytest.raises(fm.InputError, match=cause):
        fm.rectangle(20, 20, regions=regions()).mesh(cells[2])


def test_a_rod_too_slender_to_mesh_is_refused(cells):
    with pytest.raises(fm.InputError, match="round borders would need"):
        fm.box(99, 99, 99, regions={"wire": circle(0.05, centre=(9, 9))}).mesh(cells[3])
