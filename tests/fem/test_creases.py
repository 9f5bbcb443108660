"""The warning that a wall creases."""

import json

import numpy as np
import pytest
import ufl
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation
from support import ROOT, RUBBER
from support3d import extruded

import fenics_micromorph as fm
from fenics_micromorph.element.law import Law
from fenics_micromorph.fem.creases import FreeWalls, unstable
from fenics_micromorph.geometry import elements, shapes
from fenics_micromorph.geometry.cells.ladder import Rung
from fenics_micromorph.geometry.voids import wall_facets

pytestmark = pytest.mark.filterwarnings("ignore::fenics_micromorph.ValidityWarning")

INCOMPRESSIBLE = fm.materials.neo_hookean(shear=1.0, bulk=1e5)
STRETCHES = np.arange(0.99, 0.35, -0.001)
NO_PRESSURE = np.zeros(1)


def onset(material, powers, pressure=0.0):
    """The first unstable λ, for a surface that is stretched by λ to these powers, and turned."""
    d = len(powers) + 1
    rest, turn = (Rotation.from_rotvec([d - 2, 0, a]).as_matrix()[:d, :d] for a in (0.4, 1.3))
    before = np.tile(rest[:-1], (len(STRETCHES), 1, 1))
    after = (STRETCHES[:, None] ** powers)[..., None] * turn[:-1]
    pressures = np.full(len(STRETCHES), pressure)
    return STRETCHES[unstable(Law(material, "the material", d), before, after, pressures)][0]


@pytest.mark.parametrize(
    ("powers", "biot"), [([1], 0.544), ([1, 0], 0.544), ([1, 1], 0.666), ([-0.5, 1], 0.444)]
)
def test_rubber_wrinkles_at_biots_stretches(powers, biot):
    assert onset(INCOMPRESSIBLE, powers) == pytest.approx(biot, abs=1.5e-3)


def test_a_pressure_does_not_matter_to_an_incompressible_solid():
    assert onset(INCOMPRESSIBLE, [1], pressure=2.0) == pytest.approx(0.544, abs=1.5e-3)


def test_stiffening_puts_the_waves_off():
    # With W(λ) the energy in incompressible plane strain, they start where λ³ W'' + W' = 0.
    def condition(s):
        slope, curvature = 2 * s - 2 / s**3, 2 + 6 / s**4
        modulus = 0.55 + 0.6 * (s - 1 / s) ** 2
        return s**3 * (modulus * curvature + 0.6 * slope**2) + modulus * slope

    stiffening = fm.materials.bertoldi(c1=0.55, c2=0.3, bulk=1.1e5)
    assert onset(stiffening, [1]) == pytest.approx(brentq(condition, 0.35, 0.6), abs=1.5e-3)


def test_a_thin_sheet_is_judged_by_its_own_law():
    relaxed = onset(fm.materials.plane_stress(INCOMPRESSIBLE), [1])
    exact = onset(fm.materials.plane_stress(INCOMPRESSIBLE, incompressible=True), [1])
    assert relaxed == pytest.approx(exact, abs=1.5e-3) and relaxed < 0.53


def squeezed(cell, material, *stretches):
    walls = FreeWalls.of_cell(cell, [Law(material, "the material", cell.dimension)])
    return walls.creased((cell.mesh.points * (np.array(stretches) - 1))[None], np.zeros((1, 0)))


def test_the_weak_direction_counts_even_if_another_is_compressed_more(coarse_cell):
    def fibres(F):
        return RUBBER(F) + 3 * (ufl.inner(F[:, 0], F[:, 0]) - 1) ** 2

    assert squeezed(coarse_cell, fibres, 0.8, 0.75)
    assert not squeezed(coarse_cell, fibres, 1.0, 0.75)


def test_walls_in_space_are_judged_as_in_the_plane(coarse_cell):
    for cell, depth in ((coarse_cell, ()), (extruded(coarse_cell, 2.0), (1.0,))):
        assert squeezed(cell, INCOMPRESSIBLE, 1.0, 0.57, *depth)
        assert not squeezed(cell, INCOMPRESSIBLE, 1.0, 0.62, *depth)


@pytest.mark.parametrize("degree", [3, 4])
def test_a_coarse_facet_shows_a_squeeze_that_its_ends_do_not(degree):
    cell = fm.square_cell(1, 0.8).ladder.cell(Rung(1, degree), True)
    walls = FreeWalls.of_cell(cell, [Law(INCOMPRESSIBLE, "the material", 2)])
    row, t = wall_facets(cell.mesh, cell.lattice)[0], shapes.nodes("interval", degree)[:, 0]

    def creased(stretch):
        # The nodes slide along the facet, which is then shortest in its middle.
        slid, u = t + 4 * (1 - stretch) * t * (1 - t) * (0.5 - t), 0 * cell.mesh.points
        u[row] = elements.along(cell.mesh.points[row], slid)[0] - cell.mesh.points[row]
        return walls.creased(u[None], np.zeros((1, 0)))

    assert creased(0.4) and not creased(0.65)


def test_periodic_faces_are_no_walls():
    assert not squeezed(fm.square_cell(1, 0, mesh_size=0.5, modes="none"), INCOMPRESSIBLE, 1, 0.4)


def warned(model, specimen, load, steps=4):
    return fm.solve(model, specimen, load, steps).summary["warnings"].get("crease")


def cell_model(diameter):
    return fm.Micromorphic(fm.square_cell(10, diameter), RUBBER, kinematics="point")


@pytest.mark.parametrize("diameter", [7, 8])
@pytest.mark.thorough
def test_it_warns_where_the_converged_branch_ends(diameter):
    rows = json.loads((ROOT / "tests/converged.json").read_text())["square"]
    (row,) = (r for r in rows if (r["diameter"], r["c2"], r["bulk"]) == (diameter, 0.3, 55))
    message = warned(cell_model(diameter), fm.infinite(), fm.uniform(H22=-0.2, P11=0), 1)
    strain = 0.2 * float(message.split()[2])
    assert strain == pytest.approx(row["end"][0], abs=0.015) and "refining does not" in message


@pytest.mark.thorough
def test_converged_states_are_silent():
    paper = cell_model(8.696)
    assert not warned(paper, fm.infinite(), fm.uniform(H22=-0.21, P11=0))
    assert not warned(paper, fm.infinite(), fm.uniform(H11=-0.12, H22=-0.12))
    assert not warned(cell_model(9.5), fm.infinite(), fm.uniform(H22=-0.35, P11=0))


def test_the_closed_form_is_not_judged():
    model = fm.ClosedForm(fm.square_cell(10, 8, mesh_size=2.5), RUBBER)
    assert not warned(model, fm.infinite(), fm.uniform(H22=-0.45, P11=0))


@pytest.mark.parallel
@pytest.mark.thorough
def test_a_resolved_strip_warns_only_in_deep_compression():
    model = fm.DNS(fm.square_cell(10, 8, mesh_size=1.5), RUBBER)
    assert not warned(model, fm.strip(40), fm.compression(0.08), 1)
    assert warned(model, fm.strip(40), fm.compression(0.2), 2)


def test_sharp_corners_and_clamped_ones_are_silent_at_small_loads():
    diamond = fm.holes.polygon([(4, 0), (0, 2), (-4, 0), (0, -2)])
    cell = fm.lattice_cell([(10, 0), (0, 10)], [diamond], modes="none")
    assert not warned(fm.DNS(cell, RUBBER), fm.rectangle(20, 20), fm.compression(0.08), 1)
