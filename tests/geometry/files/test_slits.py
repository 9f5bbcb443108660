"""Slits made of duplicate nodes stay open."""

import warnings

import numpy as np
import pytest
from pydantic import TypeAdapter

import fenics_micromorph as fm
from fenics_micromorph.cli.cell_table import AnyCell
from fenics_micromorph.cli.specimen_table import AnySpecimen
from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.cells.cell import tile
from fenics_micromorph.geometry.cells.from_shapes import primitive_cell
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.walls import outline_of

pytestmark = pytest.mark.filterwarnings("error::fenics_micromorph.ValidityWarning")
RUBBER = fm.materials.bertoldi(c1=0.55, c2=0.3, bulk=55.0)
SOLID = 59.6


def central(x, y):
    return (y == 0.5) & (abs(x - 0.5) < 0.2)


def across_the_edge(x, y):
    return (y == 0.5) & (abs(x - 0.5) > 0.3)


def modulus(cell):
    """On the cell's own nodes, with no degree to be measured."""
    return fm.FirstOrder(cell, RUBBER, element="plain").response([0] * 4).tangent[3, 3]


def lips(cell):
    return len(elements.lips(cell.mesh))


@pytest.fixture
def read(squares, saved_arrays):
    return lambda *cut, **options: fm.read_cell(
        saved_arrays(*squares(8, *cut)), modes="none", **options
    )


def test_a_slit_is_as_soft_as_a_thin_gap(read, squares, saved_arrays):
    points, rows = squares(8, central)
    points[81:, 1] -= 5e-4
    cells = fm.read_cell(saved_arrays(points, rows), modes="none"), read(central)
    models = [fm.FirstOrder(cell, RUBBER) for cell in cells]
    gap, slit = (model.response([0] * 4).tangent[3, 3] for model in models)
    assert slit == pytest.approx(gap, rel=0.01)
    assert gap < SOLID / 3
    # No degree resolves the tips on this mesh, and both models must know that.
    assert min(model.cell.error for model in models) > 0.01
    assert modulus(read(central, duplicates="merge")) == pytest.approx(SOLID)


def test_a_slit_survives_the_cells_edge_and_tiling(read):
    expected = modulus(read(central))
    for cell in (read(central), read(across_the_edge)):
        larger = tile(cell, (2, 2))
        assert (lips(cell), lips(larger), lips(primitive_cell(larger))) == (4, 16, 16)
        assert [modulus(cell), modulus(larger)] == pytest.approx([expected] * 2)


def test_a_slit_through_a_corner_of_the_cell(read):
    def above(x, y):
        return y > x

    middle = read(lambda x, y: (x == y) & (abs(x - 0.5) < 0.2), above)
    corner = read(lambda x, y: (x == y) & (abs(x - 0.5) > 0.3), above)
    assert modulus(tile(corner, (2, 1))) == pytest.approx(modulus(middle))
    assert modulus(corner) == pytest.approx(modulus(middle))


def test_a_slit_between_quadratic_clockwise_elements(read, saved_arrays):
    cell = read(central)
    path = saved_arrays(cell.mesh.points, cell.mesh.elements[:, [0, 2, 1, 3, 5, 4]])
    assert modulus(fm.read_cell(path, modes="none")) == pytest.approx(modulus(cell))


def test_lips_that_share_their_middle_nodes(read, saved_arrays):
    cell = read(central)
    near, far = elements.facets(cell.mesh)[0][elements.lips(cell.mesh), 2].T
    nodes = np.arange(len(cell.mesh.points))
    nodes[far] = near
    path = saved_arrays(cell.mesh.points, nodes[cell.mesh.elements])
    assert modulus(fm.read_cell(path, modes="none")) == pytest.approx(modulus(cell))


@pytest.mark.parametrize(
    ("cut", "facets"),
    [
        ((lambda x, y: (x == 0.5) & (y == 0.5),), 2),
        ((lambda x, y: x + y == 0.25, lambda x, y: x + y < 0.25), 2),
    ],
    ids=["one node", "off a corner"],
)
def test_duplicates_in_doubt_are_merged_with_a_warning(cut, facets, read):
    with pytest.warns(fm.ValidityWarning, match=r"near \(0.* were merged.*duplicates = 'keep'"):
        assert lips(read(*cut)) == 0
    assert lips(read(*cut, duplicates="keep")) == facets
    assert lips(read(*cut, duplicates="merge")) == 0
    with pytest.raises(fm.InputError, match="Did you mean 'keep'"):
        read(*cut, duplicates="kep")


def test_a_slit_beside_an_accident(squares, saved_arrays):
    points, rows = squares(8, central)
    rows[:16] += len(points)
    path = saved_arrays(np.vstack([points, points]), rows)
    with pytest.warns(fm.ValidityWarning, match="left open"):
        assert lips(fm.read_cell(path)) == 4
    assert lips(fm.read_cell(path, duplicates="keep")) == 4


def test_lips_that_pass_through_each_other_are_seen(read):
    mesh = read(central).mesh
    near, far = elements.facets(mesh)[0][elements.lips(mesh), 2].T
    upwards = np.sign(
        np.diff(mesh.points[elements.facets(mesh)[0][elements.lips(mesh)[:, 0], :2], 0])
    )
    opening = np.zeros_like(mesh.points)
    opening[near, 1], opening[far, 1] = 0.01 * upwards[:, 0], -0.01 * upwards[:, 0]
    assert [outline_of(mesh).crossing(sign * opening) for sign in (1, 0, -1)] == [
        False,
        False,
        True,
    ]


@pytest.fixture
def notched(squares, saved_arrays):
    """A square with a slit from its left side to its centre. Its foot is "1" and its head "2"."""
    points, rows = squares(8, lambda x, y: (y == 0.5) & (x < 0.5))
    ends = elements.facets(Mesh(points, rows, "triangle", np.zeros(len(rows))))[0]
    lines = np.vstack([ends[(points[ends, 1] == y).all(axis=1)] for y in (0, 1)])
    path = saved_arrays(points, rows, ("line", lines))
    text = path.read_text().splitlines()
    for row in range(-17, -1):
        words = text[row].split()
        text[row] = " ".join([*words[:3], "1" if row < -9 else "2", *words[4:]])
    path.write_text("\n".join(text))
    return path


@pytest.mark.thorough
def test_a_slit_in_a_specimen(notched, read):
    warnings.filterwarnings("ignore", ".*macro mesh is too coarse")
    cell = fm.square_cell(0.01, 0.005, mesh_size=0.004)
    load = fm.loading(fm.displacement("1", x=0, y=0), fm.displacement("2", x=0, y=1e-4))
    slit, whole = (fm.read_specimen(notched, duplicates=choice) for choice in ("auto", "merge"))
    model = fm.FirstOrder(cell, RUBBER)
    forces = [fm.solve(model, specimen, load, 1).reactions["2"][0, 1] for specimen in (slit, whole)]
    assert 0.5 < forces[0] / forces[1] < 0.9
    with pytest.raises(fm.InputError, match="specimen has a slit"):
        fm.solve(fm.DNS(cell, RUBBER), slit, load, 1)
    for method in (fm.DNS, fm.Ensemble):
        with pytest.raises(fm.InputError, match="cell has a slit"):
            fm.solve(method(read(central), RUBBER), fm.strip(2), fm.compression(0.01), 1)


def test_the_choice_in_a_case_file(notched):
    for choice, doubled in (("keep", 4), ("Merge", 0)):
        table = {"kind": "file", "file": str(notched), "duplicates": choice}
        cell, specimen = (
            TypeAdapter(kind).validate_python(table, context=notched.parent).build()
            for kind in (AnyCell, AnySpecimen)
        )
        assert lips(cell) == doubled
        assert len(specimen.mesh(cell).points) == 81 + doubled
