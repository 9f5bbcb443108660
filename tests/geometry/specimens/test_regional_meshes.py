"""Resolved meshes of regions, and of holes that vary."""

import numpy as np
import pytest
from resolving import resolve, resolve_regions, structure

import fenics_micromorph as fm
from fenics_micromorph.common.regional import Regional
from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.specimens.domain import Domain
from fenics_micromorph.geometry.specimens.resolved_mesh import laid_pieces
from fenics_micromorph.geometry.specimens.specimen import side_pairs


def holed(diameter, size=1.0):
    return fm.square_cell(size, diameter, mesh_size=size / 4)


def areas(mesh):
    return np.bincount(mesh.groups, elements.quadrature(mesh)[1].sum(axis=1))


def holes_of(filler):
    """The area and the centre of each hole, by rows."""
    points, weights = elements.quadrature(filler)
    labels = np.unique(elements.pieces(filler), return_inverse=True)[1]
    sizes = np.bincount(labels, weights.sum(axis=1))
    centres = np.array([np.bincount(labels, (x * weights).sum(axis=1)) for x in points.T.mT]).T
    centres /= sizes[:, None]
    order = np.lexsort(np.floor(centres).T)
    return sizes[order], centres[order]


def assert_conforming(solid, filler, width, height):
    """Together they fill the rectangle, and have no free facet inside it."""
    rows = np.vstack([solid.elements, filler.elements + len(solid.points)])
    whole = type(solid)(np.vstack([solid.points, filler.points]), rows, "triangle", 0 * rows[:, 0])
    whole = elements.welded(whole, 1e-12)
    facets = elements.facets(whole)[0]
    rim = whole.points[facets[elements.twins(facets) < 0, 2]]
    assert np.minimum(rim, (width, height) - rim).min(axis=1).max() < 1e-9
    assert len(np.unique(facets[:, 2])) == (len(facets) + len(rim)) / 2
    assert areas(whole).sum() == pytest.approx(width * height)
    assert elements.jacobians(whole).min() > 0 and not elements.pieces(solid).any()


@pytest.mark.parametrize("border", [1.0, 1.5, 1.1, 1.1001, 1.37])
def test_a_border_may_cut_or_touch_holes(border):
    specimen = fm.rectangle(
        2, 3, periodic=True, regions=lambda X: np.where(X[1] < border, "a", "b")
    )
    solid, filler = resolve_regions(specimen, a=structure(holed(0.8)), b=structure(holed(0.6)))

    def below(radius):
        d = np.clip((border - 1.5) / radius, -1, 1)
        return 2 * radius**2 * (np.pi + np.arccos(-d) + d * np.sqrt(1 - d**2))

    expected = [2 * border - below(0.4), 2 * (3 - border) - 6 * np.pi * 0.09 + below(0.3)]
    assert areas(solid) == pytest.approx(expected, rel=1e-3)
    assert_conforming(solid, filler, 2, 3)


def test_junctions_and_different_regions_on_periodic_sides():
    def regions(X):
        return np.where(X[1] > 2.2, "c", np.where((X[0] < 1.3) == (X[1] < 1.4), "a", "b"))

    solid, filler = resolve_regions(
        fm.rectangle(3, 3, periodic=True, regions=regions),
        a=structure(holed(0.7), (0.3, 0.1)),
        b=structure(holed(0.3, 0.5)),
        c=structure(holed(0), size=0.5),
    )
    assert_conforming(solid, filler, 3, 3)
    assert areas(solid)[2] == pytest.approx(2.4)
    right, left = side_pairs(solid)
    assert np.allclose(solid.points[right] - solid.points[left], (3, 0), rtol=0, atol=1e-9)
    assert np.bincount(solid.groups)[2] < np.bincount(solid.groups)[1] / 4


@pytest.mark.parametrize("shift", np.random.default_rng(0).random((3, 2)).tolist())
def test_nested_round_regions(shift):
    def regions(X):
        return np.array(["a", "b", "c"])[np.searchsorted([0.9, 1.6], np.hypot(*(X - 2)))]

    outer = structure(holed(0.8), shift)
    specimen = fm.rectangle(4, 4, divisions=(12, 12), regions=regions)
    solid, filler = resolve_regions(specimen, a=outer, b=structure(holed(0)), c=outer)
    assert areas(solid)[1] == pytest.approx(np.pi * (1.6**2 - 0.9**2), rel=5e-3)
    assert_conforming(solid, filler, 4, 4)


@pytest.mark.parametrize("corners", [[1, 2], [0, 1]])
def test_a_region_may_touch_itself_at_a_point(corners):
    def regions(X):
        return np.where(np.isin(X[0] // 1, corners) & (X[0] // 1 == X[1] // 1), "b", "a")

    specimen = fm.rectangle(4, 4, regions=regions)
    solid, filler = resolve_regions(specimen, a=structure(holed(0.6)), b=structure(holed(0)))
    assert areas(solid) == pytest.approx([14 * (1 - np.pi * 0.09), 2], rel=1e-3)
    assert_conforming(solid, filler, 4, 4)


@pytest.mark.parametrize("periodic", [False, True])
def test_a_slanted_border_keeps_the_sides_straight_and_paired(periodic):
    def regions(X):
        return np.where(X[1] > 0.83 + 0.4 * X[0], "a", "b")

    specimen = fm.rectangle(3, 3, divisions=(8, 8), periodic=periodic, regions=regions)
    solid, filler = resolve_regions(specimen, a=structure(holed(0.7)), b=structure(holed(0)))
    assert areas(solid)[1] == pytest.approx(3 * 1.43, rel=1e-3)
    assert_conforming(solid, filler, 3, 3)
    assert not periodic or len(side_pairs(solid)[0])


def test_a_files_surfaces_are_regions(drawn):
    def prepare(model):
        ring = model.getEntities(2)
        model.occ.fragment(ring, [(2, model.occ.addDisk(2, 1.5, 0, 0.9, 0.9))])
        model.occ.synchronize()
        for _, tag in model.getEntities(2):
            name = "insert" if model.occ.getMass(2, tag) < 3 else "sheet"
            model.addPhysicalGroup(2, [tag], name=name)
            if name == "insert":
                seam = [abs(line) for _, line in model.getBoundary([(2, tag)])]
                model.addPhysicalGroup(1, seam, name="seam")

    path = drawn([(0, 0), (4, 0), (4, 3), (0, 3)], [], sizes=0.4, prepare=prepare)
    regions = {"sheet": structure(holed(0.7)), "insert": structure(holed(0))}
    solid, filler = resolve_regions(fm.read_specimen(path), **regions)
    assert areas(solid).min() == pytest.approx(np.pi * 0.81, rel=1e-3)
    seam = solid.points[solid.boundaries["seam"]]
    assert elements.norm(seam - (2, 1.5)) == pytest.approx(0.9, rel=1e-3)
    assert_conforming(solid, filler, 4, 3)


def test_graded_holes_keep_their_centres():
    triangle = fm.holes.polygon([(-0.2, -0.1), (0.2, -0.1), (0, 0.2)])
    cell = fm.lattice_cell(np.eye(2), [triangle], mesh_size=0.25, modes="none")
    _, filler = resolve(fm.rectangle(2, 3), cell, (0.5, 0.5), scale=lambda X: X[1] / 2)
    sizes, centres = holes_of(filler)
    assert centres == pytest.approx(
        np.array([(x + 0.5, y + 0.5) for y in range(3) for x in (0, 1)])
    )
    assert sizes == pytest.approx(0.06 * (centres[:, 1] / 2) ** 2)


def test_holes_across_a_file_cells_edge_vary_whole(drawn):
    disks = [(x, y, 0.3) for x in range(3) for y in range(3)]
    cell = fm.read_cell(drawn([(0, 0), (2, 0), (2, 2), (0, 2)], disks, sizes=0.1), modes="none")
    specimen = fm.rectangle(3, 2, periodic=True)
    solid, filler = resolve(
        specimen, cell, (0, 0.5), 0.25, scale=lambda X: 0.5 + X[1] / 2, scatter=(0, 0.05)
    )
    assert areas(filler)[0] == pytest.approx(3 * np.pi * 0.09 * (0.75**2 + 1.25**2), rel=2e-3)
    assert_conforming(solid, filler, 3, 2)
    assert len(side_pairs(filler)[0]) > 0


def test_scatter_is_bounded_and_follows_its_seed():
    def scattered(height, seed):
        return holes_of(
            resolve(fm.rectangle(4, height), holed(0.6), scatter=(0.1, 0.05), seed=seed)[1]
        )

    (sizes, centres), (fewer, _), (other, _) = scattered(5, 1), scattered(2, 1), scattered(2, 2)
    factors, moves = np.sqrt(sizes / np.pi) / 0.3, elements.norm(centres % 1 - 0.5)
    assert 0.899 < factors.min() < 0.94 and 1.06 < factors.max() < 1.101
    assert 0.04 < moves.max() < 0.0501
    assert fewer == pytest.approx(sizes[:8]) and np.abs(other / fewer - 1).max() > 0.05


@pytest.mark.parametrize(
    ("periodic", "shift", "scale", "moved"),
    [
        (False, (0, 0), 1, True),
        (False, (0.5, 0.4), 1, True),
        (True, (0.3, 0.5), 1, True),
        (False, (0.1, 0), 1, False),
        (False, (0.5, 0.5), 0.5, False),
    ],
)
def test_nodes_follow_scattered_holes_unless_the_mesh_would_suffer(periodic, shift, scale, moved):
    specimen = fm.rectangle(3, 2, periodic=periodic)
    options = {"scale": lambda X: scale, "scatter": (0.03, 0.02)}
    varied = structure(holed(0.8), shift, **options)
    solid, filler = resolve(specimen, varied.cell, shift, **options)
    perfect = resolve(specimen, varied.cell, shift)[0]
    assert np.array_equal(solid.elements, perfect.elements) == moved
    assert_conforming(solid, filler, 3, 2)
    assert not periodic or len(side_pairs(solid)[0]) > 0
    # The curves that would be printed are those that the nodes lie on.
    layout = laid_pieces(Domain(specimen, Regional(varied)))[1][0].layout
    rim = solid.points[elements.rim(solid)[0]]
    walls = rim[np.minimum(rim, (3, 2) - rim).min(axis=2)[:, 2] > 1e-9]
    assert not moved or layout.nearest(walls.reshape(-1, 2))[1].max() < 1e-5


def test_only_holes_that_touch_within_their_region_are_refused():
    graded = structure(holed(0.8), scale=lambda X: np.where(X[1] > 2, 1.3, 1))
    specimen = fm.rectangle(2, 3, regions=lambda X: np.where(X[1] < 2, "a", "b"))
    assert_conforming(*resolve_regions(specimen, a=graded, b=structure(holed(0))), 2, 3)
    with pytest.raises(fm.InputError, match=r"hole at \(.*, 2.5\) would touch"):
        resolve_regions(specimen, a=graded, b=graded)
    with pytest.raises(fm.InputError, match="not negative"):
        resolve(specimen, holed(0.8), scale=lambda X: 1 - X[1])
