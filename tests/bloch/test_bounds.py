"""Far from buckling, waves are cleared by a cheap proof, and no pattern is searched for."""

from fractions import Fraction

import numpy as np
import pytest
from spatial import brick_cell
from support import RUBBER, mismatch

import fenics_micromorph as fm
from fenics_micromorph.bloch import buckling, zone
from fenics_micromorph.bloch.analysis import BlochAnalysis
from fenics_micromorph.bloch.bounds import LoadedCell
from fenics_micromorph.kinematics.given import PRESSURE
from fenics_micromorph.micro.functional import CellFunctional
from fenics_micromorph.micro.newton import TIGHT
from fenics_micromorph.models.base import core_of

pytestmark = pytest.mark.filterwarnings("ignore:the cell's mesh is too coarse")
BASE = fm.displacement("bottom", x=0, y=0)


def holed(diameter, mesh_size=2.5):
    hole = fm.holes.circle(diameter)
    return fm.lattice_cell(10 * np.eye(2), [hole], mesh_size=mesh_size, modes="none")


@pytest.fixture(scope="module")
def one_hole():
    return holed(8.7)


def laminate():
    layer = fm.holes.ellipse(1.5, 9.0, group="fibre")
    cell = fm.lattice_cell(10 * np.eye(2), [layer], mesh_size=2.5, modes="none")
    return fm.FirstOrder(
        cell, {"solid": RUBBER, "fibre": fm.materials.neo_hookean(shear=300, bulk=900)}
    )


def loaded(core, q):
    """The cell as the proof sees it, and as DOLFINx assembles it."""
    state = core.solver.reach(core.solver.rest, np.array([q], dtype=float), TIGHT)[0]
    parts = core.space, core.laws, core.kinematics
    exact = BlochAnalysis(CellFunctional(*parts))
    exact.load(state.q[0], state.w[0])
    return LoadedCell(*parts, state.q[0], core.space.at_nodes(state.w)[0]), exact


@pytest.mark.thorough
def test_the_proof_has_the_stiffness_of_the_weak_form(coarse_cell):
    core = core_of(fm.Micromorphic(coarse_cell, RUBBER, kinematics="point")).under((PRESSURE,))
    cheap, exact = loaded(core, [-0.02, 0.03, -0.01, -0.04, 0.4, 0.02, -0.015, -0.01])
    rows = (2 * core.space.nodes[:, None] + [0, 1]).ravel()
    own = cheap.stiffness()[rows][:, rows].toarray() / core.space.cell.area
    assert mismatch(own, exact._stiffness.toarray()) < 1e-10


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("make", "strains"),
    [
        (lambda: fm.FirstOrder(holed(8.7), RUBBER), [0.01, 0.02, 0.03, 0.05]),
        # Slender ligaments buckle at a strain that is small for any other cell.
        (lambda: fm.FirstOrder(holed(9.9, 1.0), RUBBER), [5e-5, 2e-4, 5e-4, 1e-3, 4e-3]),
        (laminate, [0.002, 0.05, 0.15, 0.3]),
    ],
    ids=["holes", "slender", "inclusions"],
)
def test_no_wave_that_has_buckled_is_cleared(make, strains):
    core, waves = core_of(make()), [*zone.tried_waves(2)[1::2], (Fraction(1, 2),) * 2]
    counts = []
    for strain in strains:
        cheap, exact = loaded(core, [0, 0, 0, -strain])
        doubtful, buckled = cheap.doubtful(waves), list(exact.below(waves, 0.0))
        assert set(buckled) <= set(doubtful)
        counts.append((len(doubtful), len(buckled)))
    assert counts[0] == (0, 0) and counts[-1][1] > 0


@pytest.mark.parametrize(
    "make",
    [
        lambda: fm.FirstOrder(holed(8.7), RUBBER),
        pytest.param(lambda: fm.FirstOrder(brick_cell(), RUBBER), marks=pytest.mark.thorough),
        pytest.param(
            lambda: fm.FirstOrder(brick_cell("tetrahedron"), RUBBER), marks=pytest.mark.slow
        ),
    ],
    ids=["plane", "hexahedra", "tetrahedra"],
)
def test_a_small_step_costs_about_two_responses(make, monkeypatch):
    model = make()
    solver, d = core_of(model).solver, model.cell.dimension
    monkeypatch.setattr(BlochAnalysis, "__init__", lambda *_: pytest.fail("waves were factorised"))
    start = solver.linearisations
    model.response(-5e-4 * np.outer(*[np.eye(d)[1]] * 2).ravel())
    response = solver.linearisations - start
    fm.solve(model, fm.infinite(), fm.uniform(H22=-5e-4), 1)
    assert solver.linearisations - start - response <= 2 * response


@pytest.fixture
def searches(monkeypatch):
    made, search = [], buckling.Microstructure.pattern
    monkeypatch.setattr(
        buckling.Microstructure, "pattern", lambda *given: made.append(1) or search(*given)
    )
    return made


@pytest.mark.parallel
def test_a_dns_short_of_buckling_searches_for_no_pattern(one_hole, searches):
    model, push = fm.DNS(one_hole, RUBBER), fm.compression(0.01)
    medium = fm.solve(model, fm.infinite(), fm.uniform(H22=-0.01), 1)
    assert medium.stress == pytest.approx(
        fm.FirstOrder(one_hole, RUBBER).response([0, 0, 0, -0.01]).P1[1, 1], rel=1e-8
    )
    for specimen, load in [
        (sheet := fm.rectangle(20, 20, periodic=True), fm.compression(0.0)),
        (sheet, fm.loading(BASE, fm.traction("top", y=-0.005), fm.pressure(-0.001))),
        (fm.rectangle(30, 20, periodic=True), push),
    ]:
        assert not fm.solve(model, specimen, load, 1).summary["warnings"]
    assert not searches


@pytest.mark.thorough
@pytest.mark.parametrize(
    "load",
    [
        fm.loading(BASE, fm.traction("top", y=-0.03)),
        fm.loading(BASE, fm.pressure(-0.017)),
        fm.loading(BASE, fm.displacement("top", x=0, y=lambda X, t: -2.4 * t * (1 - t) * 1.5)),
    ],
    ids=["traction", "suction", "cycle"],
)
@pytest.mark.filterwarnings("ignore:.*does not fit")
def test_a_narrow_sheet_that_may_buckle_is_warned_of(one_hole, load):
    sheet = fm.solve(fm.DNS(one_hole, RUBBER), fm.rectangle(10, 20, periodic=True), load, 1)
    assert "cell" in sheet.summary["warnings"]


@pytest.mark.thorough
def test_a_medium_that_buckles_holds_the_pattern(one_hole, coarse_cell):
    load = fm.uniform(H22=-1, path=[-0.01, 0.05])
    one, four = (
        fm.solve(fm.DNS(c, RUBBER), fm.infinite(), load, 1) for c in (one_hole, coarse_cell)
    )
    assert one.stress == pytest.approx(four.stress, rel=0.1)
    assert one.critical_strain == pytest.approx(four.critical_strain, rel=0.1)


@pytest.mark.parametrize(
    ("specimen", "load"),
    [
        pytest.param(fm.strip(20), fm.compression, marks=pytest.mark.thorough),
        pytest.param(
            fm.infinite(), lambda end: fm.uniform(H22=-1, path=end), marks=pytest.mark.slow
        ),
    ],
    ids=["strip", "infinite"],
)
def test_a_run_that_begins_small_can_be_taken_past_buckling(one_hole, specimen, load, tmp_path):
    model = fm.DNS(one_hole, RUBBER)
    fm.solve(model, specimen, load(0.005), 1, out=tmp_path)
    resumed = fm.solve(model, specimen, load(0.05), 1, out=tmp_path, resume=True)
    assert resumed.stress[-1] == pytest.approx(fm.solve(model, specimen, load(0.05), 1).stress[-1])
