from dataclasses import replace

import numpy as np
import pytest
from support import RUBBER, SIZE, shared

import fenics_micromorph as fm
from fenics_micromorph.micro.space import CellSpace

GEL = fm.materials.neo_hookean(shear=1, bulk=50)
SUCTION = fm.uniform(P11=0, P22=0, pressure=-0.02)
circle = fm.holes.circle


def two_holes(first, second):
    holes = [circle(first, centre=(-5, 0)), circle(second, centre=(5, 0))]
    return fm.lattice_cell([(10, 10), (10, -10)], holes, mesh_size=2.5, modes="square")


def four_ellipses():
    holes = [
        fm.holes.ellipse(8.7, 8.3, angle=90 * (x != y), centre=(x, y))
        for x in (-5, 5)
        for y in (-5, 5)
    ]
    return fm.lattice_cell(20 * np.eye(2), holes, mesh_size=2.5, modes="square")


def hexagonal():
    rise = 10 * np.sin(np.pi / 3)
    holes = [circle(9.2), *(circle(8.8, centre=X) for X in [(10, 0), (5, rise), (-5, rise)])]
    return fm.lattice_cell([(20, 0), (10, 2 * rise)], holes, mesh_size=2.5, modes="hexagonal")


def shares(cell, modes):
    """How much of each of the cell's named modes lies in the span of others."""
    space = CellSpace(cell)
    named, modes = space.centred(space.modes_at_nodes()), np.array(modes)
    cross = space.inner(modes, named)
    held = cross.T @ np.linalg.solve(space.inner(modes, modes), cross)
    return np.sqrt(held.diagonal() / space.inner(named, named).diagonal())


@pytest.mark.thorough
@pytest.mark.parametrize("make", [lambda: two_holes(10, 7), four_ellipses, hexagonal])
def test_a_rounded_bifurcation_has_the_perfect_cells_modes(make):
    cell = make()
    found = fm.find_modes(cell, GEL)
    assert (found.kind, found.repeat, len(found.cell.modes)) == ("pattern", (1, 1), len(cell.modes))
    assert cell.size == pytest.approx(10)
    assert shares(replace(found.cell, modes=cell.modes), found.cell.modes).min() > 0.97


def test_the_critical_strain_tends_to_the_perfect_cells():
    perfect, slight = (fm.find_modes(two_holes(8.7 + d, 8.7 - d), GEL) for d in (0, 0.05))
    assert slight.critical_strain == pytest.approx(perfect.critical_strain, rel=0.02)


def test_a_long_wave_on_the_way_leaves_the_rounded_pattern_its_modes():
    cell = two_holes(11, 6)
    found = fm.find_modes(cell, GEL)
    assert found.kind == "long-wave" and "while a pattern grows" in str(found)
    assert shares(replace(found.cell, modes=cell.modes), found.cell.modes) > 0.95


def test_a_rounded_bifurcation_lies_where_a_solve_puts_it():
    cell = two_holes(9.2, 8.2)
    solved = fm.solve(fm.FirstOrder(cell, GEL), fm.strip(40, mesh=2), fm.compression(0.05), 1)
    found = fm.find_modes(cell, GEL)
    assert found.critical_strain == pytest.approx(solved.critical_strain, rel=0.02)


def test_mixed_control_is_followed_past_its_path(coarse_cell):
    found = fm.find_modes(coarse_cell, RUBBER, direction=fm.uniform(H22=0.01, P11=0, path=-1))
    load = fm.uniform(H22=-0.04, P11=0)
    solved = fm.solve(fm.FirstOrder(coarse_cell, RUBBER), fm.infinite(), load, 1)
    assert found.critical_strain == pytest.approx(solved.critical_strain, rel=2e-3)
    assert found.critical_strain == pytest.approx(-0.01 * found.critical_load)
    # The same strain, given in full, buckles in the same place.
    again = fm.find_modes(coarse_cell, RUBBER, direction=found.H, max_strain=2)
    assert again.critical_load == pytest.approx(1, rel=2e-3)
    assert pytest.approx(found.H, rel=2e-3, abs=1e-8) == again.H


@pytest.mark.filterwarnings("ignore:.*lost ellipticity")
@pytest.mark.thorough
def test_bloch_waves_under_suction_buckle_with_the_whole_cell():
    one_hole = fm.lattice_cell(SIZE * np.eye(2), [circle(8.67)], mesh_size=2.5)
    found = fm.find_modes(one_hole, RUBBER, direction=SUCTION)
    assert (found.kind, found.repeat) == ("pattern", (2, 2))
    model = fm.FirstOrder(found.cell, RUBBER, backend="petsc")
    ends = found.critical_load * np.array([0.98, 1.05])
    solved = fm.solve(model, fm.infinite(), replace(SUCTION, path=tuple(ends)), 1)
    assert solved.H[0] == pytest.approx(0.98 * found.H, rel=5e-3, abs=1e-4)
    assert solved.H[1, 1, 1] < 1.5 * found.H[1, 1]


@pytest.mark.thorough
def test_the_reference_critical_suction():
    found = fm.find_modes(fm.read_cell(shared("cells/square.msh")), RUBBER, direction=SUCTION)
    assert -0.02 * found.critical_load == pytest.approx(-0.0155, rel=0.03)


def test_a_search_under_stress_ends_at_the_largest_strain(coarse_cell):
    pull = fm.uniform(P11=0, P22=1e-3)
    found = fm.find_modes(coarse_cell, RUBBER, direction=pull, max_strain=0.1)
    assert (found.kind, found.critical_load, found.H) == ("none", None, None)
    assert found.searched == pytest.approx(0.1, rel=0.01)


def test_a_load_that_stops_growing_ends_the_search(coarse_cell):
    capped = fm.uniform(H22=lambda t: -0.01 * min(t, 1))
    found = fm.find_modes(coarse_cell, RUBBER, direction=capped)
    assert (found.kind, found.searched) == ("none", pytest.approx(0.01))


@pytest.mark.parametrize(
    ("load", "cause"), [(fm.compression(0.1), "no edges"), (fm.uniform(P11=0), "is zero")]
)
def test_loads_that_are_no_direction_are_refused(coarse_cell, load, cause):
    with pytest.raises(fm.InputError, match=cause):
        fm.find_modes(coarse_cell, RUBBER, direction=load)
