"""Strain, force and moment follow neither the mesh nor the model."""

import numpy as np
import pytest
from support import RUBBER, SIZE, mismatch

import fenics_micromorph as fm

LAW = fm.materials.neo_hookean(shear=1.0, bulk=3.0)
BASE = fm.displacement("bottom", x=0, y=0)


@pytest.fixture(scope="module")
def plain():
    return {"solid": fm.Solid(LAW), "dns": fm.DNS(fm.square_cell(1, 0, mesh_size=0.7), LAW)}


def random_load(random, scale, **z):
    """Each component at the top is moved or pushed."""
    sizes, moved = scale * random.uniform(-1, 1, 2), random.random(2) < 0.5
    top = [
        fm.displacement("top", **{axis: 4 * size}) if given else fm.traction("top", **{axis: size})
        for axis, size, given in zip("xy", sizes, moved, strict=True)
    ]
    return fm.loading(fm.displacement("bottom", x=0, y=0, **z), *top)


def measured(result):
    """All measures, for each unit of the section."""
    section = np.prod(result._record.geometry["extent"][::2])
    vectors = [result.reactions, result.support_displacements]
    forces, moves = (np.array([row[-1, :2] for row in rows.values()]) for rows in vectors)
    moments = np.ravel([np.ravel(moment[-1])[-1] for moment in result.moments.values()])
    means = [result.strain, result.stress, result.H[-1, :2, :2], result.P[-1, :2, :2]]
    return np.concatenate([np.ravel(x) for x in (*means, forces / section, moves, moments)])


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.thorough) for seed in range(1, 8))]
)
def test_a_layer_measures_the_same_on_every_specimen(plain, seed):
    random = np.random.default_rng(seed)
    width, (across, up) = random.integers(2, 5), random.integers(1, 4, 2).tolist()
    sheet = fm.rectangle(width, 4, periodic=True, divisions=(across, up + 1))
    cases = [("solid", fm.strip(4, mesh=3), {}), ("solid", sheet, {})]
    cases += [("dns", fm.strip(4), {}), ("dns", sheet, {})]
    if seed:
        shape = ("hexahedron", "tetrahedron")[seed % 2]
        box = fm.box(width, 4, 3, periodic=True, divisions=(across, up + 1, 2), element=shape)
        cases.append(("solid", box, {"z": 0}))
    first, *others = (
        measured(
            fm.solve(plain[name], specimen, random_load(np.random.default_rng(seed), 0.1, **z), 1)
        )
        for name, specimen, z in cases
    )
    for other in others:
        assert mismatch(other, first) < 1e-7


@pytest.mark.thorough
@pytest.mark.parametrize("seed", range(3))
def test_a_layer_with_holes_measures_alike_in_every_model(coarse_cell, seed):
    cells, load = fm.FirstOrder(coarse_cell, RUBBER), random_load(np.random.default_rng(seed), 2e-4)
    sheet = fm.rectangle(2 * SIZE, 24 * SIZE, periodic=True, divisions=(2, 3))
    layer, periodic = (fm.solve(cells, x, load, 1) for x in (fm.strip(24 * SIZE, mesh=2), sheet))
    assert mismatch(measured(periodic), measured(layer)) < 1e-6
    resolved = fm.solve(fm.DNS(coarse_cell, RUBBER, shift=(0, SIZE / 2)), sheet, load, 1)
    # The DNS has boundary layers about a hole thick, of 24.
    assert mismatch(resolved.H, layer.H) < 0.08
    assert mismatch(resolved.reactions["bottom"], layer.reactions["bottom"]) < 0.08


@pytest.mark.parametrize("name", ["solid", "dns"])
def test_a_point_force_is_not_multiplied_by_a_strips_width(name):
    model = fm.Solid(LAW) if name == "solid" else fm.DNS(fm.square_cell(3, 0, mesh_size=3), LAW)
    result = fm.solve(model, fm.strip(14), fm.loading(BASE, fm.traction((0.5, 14), y=-0.005)), 1)
    assert result.reactions["bottom"][0] == pytest.approx([0, 0.005], abs=1e-12)


@pytest.mark.parametrize("order", [1, 2])
def test_the_strain_under_a_punch_is_the_mean_shortening(plain, order):
    load = fm.loading(BASE, fm.displacement("top", y=-0.01, between=(5.5, 6.5)))
    result = fm.solve(plain["solid"], fm.rectangle(12, 6, divisions=(4, 4), order=order), load, 1)
    top = np.flatnonzero(result.points[:, 1] == 6)
    top = top[result.points[top, 0].argsort()]
    x, u = result.points[top, 0], result.displacement[0, top, 1]
    simpson = np.diff(x[::2]) @ (u[:-1:2] + 4 * u[1::2] + u[2::2]) / 6 if order == 2 else None
    assert -6 * 12 * result.strain[0] == pytest.approx(simpson or np.trapezoid(u, x), rel=1e-10)


@pytest.mark.parametrize("divisions", [(1, 2), (3, 2)])
def test_supports_that_meet_take_their_own_tractions(plain, divisions):
    H = np.array([[-0.03, 0.02], [0.01, -0.05]])
    given = {axis: lambda X, t, row=row: t * row @ X for axis, row in zip("xy", H, strict=True)}
    sides = {"bottom": (0, -5), "top": (0, 5), "left": (-3, 0), "right": (3, 0)}
    load = fm.loading(*(fm.displacement(side, **given) for side in sides))
    result = fm.solve(plain["solid"], fm.rectangle(5, 3, divisions=divisions), load, 1)
    for side, normal in sides.items():
        assert mismatch(result.reactions[side][0], result.P[0] @ normal) < 1e-9
        assert abs(result.moments[side][0]) < 1e-9
