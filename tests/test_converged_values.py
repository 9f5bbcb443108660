"""Default settings, against the quartic elements of benchmarks/converged.py."""

import json

import numpy as np
import pytest
from support import ROOT

import fenics_micromorph as fm

CONVERGED = json.loads((ROOT / "tests/converged.json").read_text())
MEDIUM = fm.infinite()
UNIAXIAL, _, EQUIBIAXIAL = CONVERGED["loads"]


def law(row):
    return fm.materials.bertoldi(c1=row["c1"], c2=row["c2"], bulk=row["bulk"])


def rows(section, mark=lambda row: pytest.mark.thorough, wanted=lambda row: True):
    return [
        pytest.param(row, id=f"{row['diameter']}-{row['c2']}-{row['bulk']:g}", marks=mark(row))
        for row in filter(wanted, CONVERGED[section])
    ]


def pointwise(row, cell=None, **options):
    cell = cell or fm.square_cell(10, row["diameter"])
    return fm.Micromorphic(cell, law(row), kinematics="point", **options)


def uniaxial(model, strains):
    return fm.solve(model, MEDIUM, fm.uniform(H22=-0.1, P11=0, path=np.multiply(strains, 10)), 1)


def test_the_papers_cell():
    model = pointwise(UNIAXIAL)
    result = uniaxial(model, UNIAXIAL["strains"])
    assert result.stress == pytest.approx(UNIAXIAL["stress"], rel=0.01)
    assert result.critical_strain == pytest.approx(UNIAXIAL["critical"], rel=0.005)
    squeezed = fm.solve(model, MEDIUM, fm.uniform(H11=-0.12, H22=-0.12), 3)
    assert squeezed.stress == pytest.approx(EQUIBIAXIAL["stress"], rel=0.01)
    assert squeezed.critical_strain == pytest.approx(EQUIBIAXIAL["critical"], rel=0.005)
    assert not result.summary["warnings"] and not squeezed.summary["warnings"]


def test_the_papers_cell_resolved():
    """One junction, between rollers through the holes' centres."""
    ends = {"bottom": {"y": 0}, "left": {"x": 0}, "top": {"y": -1.2}, "right": {"x": -1.2}}
    load = fm.loading(*(fm.displacement(name, **given) for name, given in ends.items()))
    model = fm.DNS(fm.square_cell(10, 8.696), law(EQUIBIAXIAL), shift=(5, 5))
    result = fm.solve(model, fm.rectangle(10, 10), load, 3)
    assert result.P[:, 1, 1] == pytest.approx(EQUIBIAXIAL["stress"], rel=0.01)
    assert result.critical_strain == pytest.approx(EQUIBIAXIAL["critical"], rel=0.005)


def is_dear(row):
    dear = row["diameter"] < 8.5 and (row["bulk"] > 1e3 or not row["c2"])
    return pytest.mark.slow if dear else pytest.mark.thorough


@pytest.mark.parametrize("row", rows("square", is_dear))
def test_square_cells_up_to_twenty_per_cent(row):
    known = {s: p for s, p in zip(row["strains"], row["stress"], strict=True) if p and s < 0.3}
    beyond = [1.015 * row["critical"]] * (max(known) < row["critical"])
    result = uniaxial(pointwise(row), [*known, *beyond])
    assert result.stress[: len(known)] == pytest.approx(list(known.values()), rel=0.01)
    assert result.critical_strain == pytest.approx(row["critical"], rel=0.005)
    assert "modes" not in result.summary["warnings"]


@pytest.mark.parametrize(
    "row",
    rows(
        "square",
        lambda row: pytest.mark.slow if row["bulk"] > 1e3 else pytest.mark.thorough,
        lambda row: row["stress"][-1],
    ),
)
def test_closed_holes_at_thirty_five_per_cent(row):
    """The default mesh is measured with open holes, and misses 1 % once they have closed."""
    default = pointwise(row, contact=True)
    finer = pointwise(row, default.cell.finer())
    for model, error in ((default, 0.02), (finer, 0.01)):
        result = uniaxial(model, [0.35])
        assert result.stress[-1] == pytest.approx(row["stress"][-1], rel=error)
        assert not result.summary["warnings"]


@pytest.mark.parametrize("row", rows("square", wanted=lambda r: r["c2"] and r["bulk"] == 55))
def test_a_cell_of_shapes(row):
    hole = fm.holes.circle(row["diameter"])
    cell = fm.lattice_cell(10 * np.eye(2), [hole], repeat=(2, 2), modes="square")
    known = {s: p for s, p in zip(row["strains"], row["stress"], strict=True) if p and s < 0.3}
    result = uniaxial(pointwise(row, cell), list(known))
    assert result.stress == pytest.approx(list(known.values()), rel=0.01)


@pytest.mark.thorough
@pytest.mark.parametrize("bulk", [55, pytest.param(110000, marks=pytest.mark.slow)])
def test_finer_meshes_converge(bulk):
    key = 8.696, 0.3, bulk
    (row,) = (r for r in CONVERGED["square"] if (r["diameter"], r["c2"], r["bulk"]) == key)
    cells = (fm.square_cell(10, 8.696, mesh_size=10 / parts) for parts in (10, 20, 40))
    for result in (uniaxial(pointwise(row, cell), [0.2]) for cell in cells):
        assert abs(result.stress[0] / row["stress"][3] - 1) < result.summary["mesh_error"] < 0.01


@pytest.mark.parametrize("row", rows("hexagonal"))
def test_the_hexagonal_cell(row):
    cell = fm.hexagonal_cell(1.386, row["diameter"])
    tangent = fm.FirstOrder(cell, law(row)).response(np.zeros(4)).tangent
    moduli = [row[name] for name in ("A1111", "A1122", "A1212")]
    assert tangent[[0, 0, 1], [0, 3, 1]] == pytest.approx(moduli, rel=0.01)
    result = fm.solve(pointwise(row, cell), MEDIUM, fm.uniform(H22=-0.1), 2)
    assert result.stress == pytest.approx(row["stress"], rel=0.01)
    assert result.critical_strain == pytest.approx(row["critical"], rel=0.005)


@pytest.mark.parametrize("row", rows("cubic"))
def test_the_cubic_cells_moduli(row):
    model = fm.FirstOrder(fm.cubic_cell(10, 10 * row["diameter"]), law(row))
    moduli = [row[name] for name in ("A1111", "A1122", "A1212")]
    tangent = model.response(np.zeros(9)).tangent
    assert tangent[[0, 0, 1], [0, 4, 1]] == pytest.approx(moduli, rel=0.01)


@pytest.mark.parametrize(
    "row", rows("cubic", lambda row: pytest.mark.slow, lambda row: row["bulk"] == 55)
)
def test_the_cubic_cells_critical_strains(row):
    """With a bulk of 10⁵ shear moduli the search takes too long."""
    cell = fm.cubic_cell(10, 10 * row["diameter"])
    for name, direction in (("critical", np.diag([0, -1, 0])), ("critical_triaxial", -np.eye(3))):
        found = fm.find_modes(cell, law(row), direction=direction)
        assert found.critical_strain == pytest.approx(row[name], rel=0.005)


def honeycomb(row):
    angles = np.radians(30 + 60 * np.arange(6))
    corners = (1 - row["wall"] / 3**0.5) * np.c_[np.cos(angles), np.sin(angles)]
    lattice = [(3**0.5, 0), (3**0.5 / 2, 1.5)]
    return fm.lattice_cell(lattice, [fm.holes.polygon(corners)], repeat=(2, 2)), law(row)


def squares(row):
    slot = np.array([(1, 1), (-1, 1), (-1, -1), (1, -1)]) * (row["length"], row["width"]) / 2
    slots = [fm.holes.polygon(slot - (5, 0)), fm.holes.polygon(slot[:, ::-1] + (5, 0))]
    return fm.lattice_cell([(10, 10), (-10, 10)], slots), law(row)


def inclusions(row):
    disc = fm.holes.circle(row["inclusion"], centre=(5, 5), group="disc")
    cell = fm.lattice_cell(10 * np.eye(2), [fm.holes.circle(row["diameter"]), disc], repeat=(2, 2))
    stiff = {name: row["stiffer"] * row[name] for name in ("c1", "c2", "bulk")}
    return cell, {"solid": law(row), "disc": law(stiff)}


def voids(row):
    return fm.cubic_cell(10, 10 * row["diameter"]), law(row)


def cases(*makers):
    return [
        pytest.param(make, row, id=f"{make.__name__}-{number}", marks=pytest.mark.thorough)
        for make in makers
        for number, row in enumerate(CONVERGED[make.__name__])
    ]


@pytest.mark.parametrize(("make", "row"), cases(honeycomb, squares, inclusions, voids))
def test_the_moduli_of_other_cells(make, row):
    cell, material = make(row)
    tangent = fm.FirstOrder(cell, material).response(np.zeros(cell.dimension**2)).tangent
    moduli = [row[name] for name in ("A1111", "A1122", "A1212")]
    assert tangent[[0, 0, 1], [0, cell.dimension + 1, 1]] == pytest.approx(moduli, rel=0.01)


@pytest.mark.parametrize(("make", "row"), cases(honeycomb, inclusions))
def test_other_cells_past_buckling(make, row):
    result = uniaxial(fm.FirstOrder(*make(row)), row["strains"])
    assert result.stress == pytest.approx(row["stress"], rel=0.01)
    assert result.critical_strain == pytest.approx(row["critical"], rel=0.005)


@pytest.mark.parametrize(("make", "row"), cases(squares, voids))
def test_other_cells_in_compression_and_tension(make, row):
    model, free = fm.FirstOrder(*make(row)), {"P11": 0} if make is squares else {}
    for strain, stress in zip(row["strains"], row["stress"], strict=True):
        result = fm.solve(model, MEDIUM, fm.uniform(H22=-strain, **free), 1)
        assert result.stress[0] == pytest.approx(stress, rel=0.01)
