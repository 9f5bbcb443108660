"""The kernel that takes one cell at a time, against the one that takes several."""

import numpy as np
import pytest
from support import PAPER, RUBBER, mismatch

import fenics_micromorph as fm
from fenics_micromorph.micro.backends import batched as backend
from fenics_micromorph.models.base import core_of

CORED = [fm.holes.circle(0.7), fm.holes.circle(0.3, centre=(0.5, 0.5), group="core")]
CASES = {
    # Its largest fronts have hundreds of rows.
    "fine": lambda: fm.Micromorphic(fm.square_cell(1.0, 0.3, mesh_size=0.04), RUBBER, **PAPER),
    "two materials": lambda: fm.FirstOrder(
        fm.lattice_cell(np.eye(2), CORED, modes="none"),
        {"solid": RUBBER, "core": fm.materials.neo_hookean(shear=2.0, bulk=4000.0)},
        contact=False,
    ),
}


@pytest.mark.parametrize(
    "case", ["fine", pytest.param("two materials", marks=pytest.mark.thorough)]
)
@pytest.mark.thorough
def test_one_cell_alone_gives_what_the_lanes_do(case, monkeypatch):
    several = core_of(CASES[case]()).solver
    monkeypatch.setattr(backend, "_LARGE", 0)
    single = core_of(CASES[case]()).solver
    assert single.backend.lanes == 1 < several.backend.lanes
    random = np.random.default_rng(0)
    q = 0.01 * random.normal(size=(3, len(single.units))) / single.units
    q[2, [0, 3]] = -0.3
    w = single.rest[np.zeros(3, dtype=int)].predict(q) * [[1], [0.9], [0]]
    for extra in ((), (np.full(3, 0.1), random.normal(size=w.shape))):
        first, second = (solver.backend.linearise(q, w, *extra) for solver in (single, several))
        assert mismatch(first.condensed[:2], second.condensed[:2]) < 1e-10
        assert mismatch(first.steps[:2], second.steps[:2]) < 1e-4
        assert first.stable.tolist() == second.stable.tolist()
        assert extra or first.stable[[0, 2]].tolist() == [True, False]
    assert mismatch(single.backend.average(q), several.backend.average(q)) < 1e-12


@pytest.mark.thorough
def test_walls_that_touch_push_alike_in_a_cell_that_goes_alone(coarse_cell, monkeypatch):
    q = [-0.15, 0, 0, -0.4]
    several = fm.FirstOrder(coarse_cell, RUBBER, contact=True).response(q)
    free = fm.FirstOrder(coarse_cell, RUBBER, contact=False).response(q)
    monkeypatch.setattr(backend, "_LARGE", 0)
    single = fm.FirstOrder(coarse_cell, RUBBER, contact=True).response(q)
    assert single.energy == pytest.approx(several.energy, rel=1e-6) != free.energy
