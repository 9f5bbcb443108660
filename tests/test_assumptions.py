"""What the methods assume of a user's cell, law and load: each holds, or the user is told."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from support import RUBBER, SIZE, mismatch

import fenics_micromorph as fm

BASE = fm.displacement("bottom", x=0, y=0)


@pytest.fixture(scope="module")
def one_hole():
    return fm.lattice_cell(10 * np.eye(2), [fm.holes.circle(8.7)], mesh_size=2.5, modes="none")


@pytest.mark.thorough
@pytest.mark.parametrize("repeat", [1, 3])
def test_a_resolved_strip_is_wide_enough_for_the_pattern(repeat):
    def cell(n):
        hole = fm.holes.circle(8.7, centre=[5 * (n % 2)] * 2)
        return fm.lattice_cell(10 * np.eye(2), [hole], repeat=(n, n), mesh_size=2.5)

    job = fm.strip(40), fm.compression(0.06), 1
    right = fm.solve(fm.DNS(cell(2), RUBBER), *job)
    for model in (fm.DNS(cell(repeat), RUBBER), fm.Ensemble(cell(repeat), RUBBER, shifts=1)):
        assert fm.solve(model, *job).stress == pytest.approx(right.stress, rel=0.01)
    assert right.critical_strain < 0.06


@pytest.mark.filterwarnings("ignore:.*does not fit")
def test_periodic_sides_that_miss_the_pattern_draw_a_warning(coarse_cell):
    for holes, keys in ((3, ["cell"]), (2, [])):
        sheet = fm.rectangle(holes * SIZE, 2 * SIZE, periodic=True)
        result = fm.solve(fm.DNS(coarse_cell, RUBBER), sheet, fm.compression(1e-3), 1)
        assert list(result.summary["warnings"]) == keys


@pytest.mark.filterwarnings("ignore:.*where it is squeezed most", "ignore:.*lost ellipticity")
def test_a_cell_that_misses_the_pattern_draws_a_warning(one_hole, coarse_cell):
    def warnings(model, strain):
        return fm.solve(model, fm.strip(120, mesh=2), fm.compression(strain), 1).summary["warnings"]

    assert "does not fit the cell" in warnings(fm.FirstOrder(one_hole, RUBBER), 0.05)["cell"]
    assert "cell" in warnings(fm.FirstOrder(one_hole, RUBBER), 0.12)
    assert not warnings(fm.FirstOrder(one_hole, RUBBER), 0.01)
    assert not warnings(fm.FirstOrder(coarse_cell, RUBBER), 0.05)
    # This mode repeats with every hole, so pointwise kinematics solves one hole only.
    wrong = [lambda X: ufl.as_vector([ufl.sin(2 * ufl.pi * X[1] / SIZE), 0])]
    cell = fm.square_cell(SIZE, 8.67, mesh_size=SIZE / 4, modes=wrong)
    assert "cell" in warnings(fm.Micromorphic(cell, RUBBER, kinematics="point"), 0.05)


def fibres(F):
    stretched = F * ufl.as_vector([0.5**0.5, 0.5**0.5])
    return RUBBER(F) + 2 * (ufl.inner(stretched, stretched) - 1) ** 2


def test_an_ensemble_uses_only_the_mirrors_of_its_material():
    cell, job = fm.square_cell(10, 6, mesh_size=2.5), (fm.strip(20), fm.compression(0.01), 1)
    mean = fm.solve(fm.Ensemble(cell, fibres, shifts=2), *job).reactions["top"]
    each = [fm.solve(fm.DNS(cell, fibres, shift=(0, y)), *job).reactions["top"] for y in (0, 5)]
    assert mean == pytest.approx(np.mean(each, axis=0), rel=1e-6)
    assert abs(mean[0, 0]) > 0.02 * abs(mean[0, 1])


def test_turning_modes_need_an_objective_material(coarse_cell):
    def linear(F):
        return ufl.inner(ufl.sym(F) - ufl.Identity(2), ufl.sym(F) - ufl.Identity(2))

    with pytest.raises(fm.InputError, match="objective"):
        fm.Micromorphic(coarse_cell, linear, turning=True)


@pytest.mark.parametrize("make", ["moments", "ensemble"])
def test_a_shear_cycle_is_not_lost(coarse_cell, make):
    model = fm.Micromorphic(coarse_cell, RUBBER, "moments")
    if make == "ensemble":
        model = fm.Ensemble(coarse_cell, RUBBER, shifts=1)
    # It is zero at the end of the path, and at every seventh of it.
    top = fm.displacement("top", x=lambda X, t: 0.4 * np.sin(7 * np.pi * t) ** 2, y=0)
    result = fm.solve(model, fm.strip(4 * SIZE), fm.loading(BASE, top), 2)
    middle = np.isclose(result.points[:, 1], 2 * SIZE)
    assert result.displacement[0, middle, 0] == pytest.approx(0.2, rel=0.01)


@pytest.mark.parametrize("make", [fm.Micromorphic, fm.DNS])
def test_only_loads_on_the_path_are_evaluated(coarse_cell, make, tmp_path):
    seen = []

    def ramp(X, t):
        seen.append(t)
        return -np.power(t, 1.5) * 100

    load = fm.loading(BASE, fm.displacement("top", x=0, y=ramp), path=[0.03, 0.0, 0.01])
    fm.solve(make(coarse_cell, RUBBER), fm.strip(4 * SIZE), load, 1, out=tmp_path)
    assert (min(seen), max(seen)) == (0, 0.03)


@pytest.mark.parametrize("kind", [fm.displacement, fm.traction])
@pytest.mark.parametrize("old_format", [False, True])
def test_a_load_that_changed_on_the_path_does_not_resume(coarse_model, tmp_path, kind, old_format):
    def solve(sideways, end):
        push = kind("top", x=lambda X, t: 1e-3 * sideways * max(t - 0.5, 0) * max(1 - t, 0))
        load = fm.loading(BASE, fm.displacement("top", y=-0.1), push, path=end)
        return fm.solve(coarse_model, fm.strip(100), load, int(4 * end), out=tmp_path, resume=True)

    solve(1, 1.0)
    for path in tmp_path.glob("steps/*.npz") if old_format else ():
        step = {k: v for k, v in np.load(path).items() if k != "conditions"}
        np.savez(
            path, **step | {"summary": str(step["summary"]).replace('"format": 7', '"format": 1')}
        )
    with pytest.raises(fm.InputError, match="the load changed"):
        solve(-1, 1.5)
    assert len(solve(1, 1.5).load) == 6


@pytest.mark.parametrize("periodic", [True, False])
def test_every_method_carries_the_whole_traction(coarse_cell, periodic):
    wedge = fm.traction("top", y=lambda X, t: -1e-5 * t * X[0])
    job = fm.rectangle(2 * SIZE, 2 * SIZE, periodic=periodic), fm.loading(BASE, wedge), 1
    for model in (
        fm.Micromorphic(coarse_cell, RUBBER),
        fm.DNS(coarse_cell, RUBBER, shift=(1, 3)),
        fm.Ensemble(coarse_cell, RUBBER, shifts=2),
    ):
        assert mismatch(fm.solve(model, *job).reactions["bottom"], [0, 2e-5 * SIZE**2]) < 1e-6


@pytest.mark.filterwarnings("ignore:the pattern reaches the roller")
def test_a_pattern_that_reaches_a_roller_draws_a_warning(coarse_model):
    def warnings(strain, **pattern):
        top = fm.displacement("top", y=-100, **pattern)
        load = fm.loading(BASE, top, path=strain)
        return list(fm.solve(coarse_model, fm.strip(100), load, 1).summary["warnings"])

    assert warnings(0.05) == ["roller"]
    assert (
        warnings(0.01) == warnings(0.05, pattern="free") == warnings(0.05, pattern="clamped") == []
    )


@pytest.mark.thorough
@pytest.mark.parametrize(("pattern", "shift"), [("clamped", 0.0), ("free", SIZE / 2)])
def test_each_pattern_at_a_roller_has_its_shift(paper_model, pattern, shift):
    sides = {"left": {"x": 0}, "bottom": {"y": 0}, "top": {"y": -8 * SIZE}}
    load = fm.loading(
        *(fm.displacement(k, **v, pattern=pattern) for k, v in sides.items()), path=0.06
    )
    job = fm.rectangle(8 * SIZE, 8 * SIZE), load, 1
    homogenized = fm.solve(fm.Micromorphic(paper_model.cell, RUBBER, kinematics="point"), *job)
    resolved = fm.solve(fm.DNS(paper_model.cell, RUBBER, shift=(shift, shift)), *job)
    assert homogenized.stress == pytest.approx(resolved.stress, rel=0.12)


@pytest.mark.thorough
def test_the_default_hexagonal_cell_finds_the_flower():
    model = fm.Micromorphic(fm.hexagonal_cell(1.386, 1.28), RUBBER, "moments")
    moves = {"x": lambda X, t: -t * X[0], "y": lambda X, t: -t * X[1], "pattern": "free"}
    edges = [fm.displacement(edge, **moves) for edge in ("left", "right", "top", "bottom")]
    sheet = fm.rectangle(8, 8, divisions=(1, 1))
    v = np.abs(fm.solve(model, sheet, fm.loading(*edges, path=0.02), 1).v[0]).mean(axis=0)
    assert v == pytest.approx(v.max(), rel=0.02)
    assert v.min() > 0.02


@pytest.mark.parallel
def test_a_surrogate_is_saved_on_any_communicator(coarse_model, tmp_path):
    surrogate, path = fm.Surrogate(coarse_model), tmp_path / f"{MPI.COMM_WORLD.rank}.npz"
    fm.solve(surrogate, fm.strip(100), fm.compression(0.01), 1, comm=MPI.COMM_SELF)
    surrogate.save(path)
    assert len(np.load(path)["q"])


def test_a_load_that_periodic_sides_cannot_carry_is_refused(coarse_model):
    sheet, tilt = fm.rectangle(20, 40, periodic=True), {"y": lambda X, t: -1e-3 * t * X[0]}
    for specimen, conditions, cause in [
        (sheet, [fm.displacement("top", **tilt)], "differ between the periodic sides"),
        (sheet, [fm.displacement("left", x=0), fm.displacement("right", x=-1)], "differ between"),
        (fm.strip(40), [fm.traction("top", **tilt)], "varies along X1"),
    ]:
        with pytest.raises(fm.InputError, match=cause):
            fm.solve(coarse_model, specimen, fm.loading(BASE, *conditions), 1)


@pytest.mark.parametrize(
    ("diameter", "mesh_size", "keys"),
    [(9.5, None, []), (9.5, 1, ["mesh"]), (9.5, 2.5, ["mesh"]), (9.5, 0.5, []), (8.7, None, [])],
)
@pytest.mark.filterwarnings("ignore:the ligaments are only")
def test_thin_ligaments_on_a_coarse_mesh_draw_a_warning(diameter, mesh_size, keys):
    """Only with quadratic elements. The mixed one takes the degree that the ligaments need."""
    cell = fm.square_cell(10, diameter, mesh_size=mesh_size)
    plain, mixed, converged = (
        fm.solve(fm.FirstOrder(c, RUBBER, element=e), fm.infinite(), fm.uniform(H12=1e-4), 1)
        for c, e in (
            (cell, "plain"),
            (cell, "mixed"),
            (fm.square_cell(10, diameter).finer(), "mixed"),
        )
    )
    assert list(plain.summary["warnings"]) == keys and not mixed.summary["warnings"]
    assert mixed.stress == pytest.approx(converged.stress, rel=0.01)
