from dataclasses import replace

import numpy as np
import pytest
import ufl
from support import DIAMETER, RUBBER, SIZE, mismatch, shared

import fenics_micromorph as fm
from fenics_micromorph.micro.space import CellSpace

ALONG_X1, ALONG_X2, BOTH = [[-1, 0], [0, 0]], [[0, 0], [0, -1]], [[-1, 0], [0, -1]]


def overlaps(cell, modes):
    """The cosines between a cell's own modes and others."""
    space = CellSpace(cell)
    fields = np.concatenate([space.modes_at_nodes(), modes])
    gram = space.inner(fields, fields)
    cosines = gram / np.sqrt(np.outer(np.diag(gram), np.diag(gram)))
    return np.abs(cosines[: len(cell.modes), len(cell.modes) :])


def wave(X, periods=1):
    return ufl.as_vector([ufl.sin(periods * np.pi * X[1] / SIZE), 0])


def test_bloch_analysis_finds_the_square_pattern_with_no_hint(paper_model):
    primitive = fm.lattice_cell(SIZE * np.eye(2), [fm.holes.circle(DIAMETER)])
    found = fm.find_modes(primitive, RUBBER)
    assert (found.kind, found.repeat, found.multiplicity) == ("pattern", (2, 2), 1)
    assert found.cell.area == pytest.approx(4 * SIZE**2)
    computed, analytical = (
        fm.solve(model, fm.strip(12 * SIZE), fm.compression(0.075), 3)
        for model in (fm.Micromorphic(found.cell, RUBBER), paper_model)
    )
    assert computed.stress == pytest.approx(analytical.stress, rel=0.02)
    assert computed.amplitude[-1] == pytest.approx(analytical.amplitude[-1], rel=0.05)


def test_the_computed_mode_is_the_analytical_one_on_every_run(coarse_cell):
    first, second = (fm.find_modes(coarse_cell, RUBBER) for _ in range(2))
    assert overlaps(replace(first.cell, modes=coarse_cell.modes), first.cell.modes).item() > 0.99
    assert mismatch(first.cell.modes, second.cell.modes) < 1e-8


def test_the_critical_strain_is_that_of_first_order_homogenization(coarse_cell):
    strip = fm.solve(
        fm.FirstOrder(coarse_cell, RUBBER), fm.strip(4 * SIZE), fm.compression(0.04), 1
    )
    assert strip.critical_strain == pytest.approx(
        fm.find_modes(coarse_cell, RUBBER).critical_strain, rel=1e-3
    )


@pytest.mark.parametrize(("direction", "multiplicity"), [(ALONG_X2, 1), (BOTH, 3)])
def test_the_hexagonal_cell_has_three_modes(coarse_hexagonal_model, direction, multiplicity):
    cell = coarse_hexagonal_model.cell
    found = fm.find_modes(cell, RUBBER, direction=direction)
    assert (found.repeat, found.multiplicity) == ((2, 2), multiplicity)
    assert (
        mismatch(overlaps(replace(found.cell, modes=cell.modes), found.cell.modes), np.eye(3))
        < 0.01
    )


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("name", "direction", "critical"),
    [
        ("square", ALONG_X2, 0.02249),
        ("square", ALONG_X1, 0.02249),
        ("square", BOTH, 0.01144),
        ("hexagonal", ALONG_X2, 0.01391),
        ("hexagonal", ALONG_X1, 0.01410),
        ("hexagonal", BOTH, 0.00707),
    ],
)
def test_the_reference_critical_strains(name, direction, critical):
    cell = fm.read_cell(shared(f"cells/{name}.msh"), modes=name)
    found = fm.find_modes(cell, RUBBER, direction=direction)
    assert found.critical_strain == pytest.approx(critical, rel=0.005)
    assert (
        overlaps(replace(found.cell, modes=cell.modes), found.cell.modes).max(axis=1).min() > 0.99
    )


def test_a_long_wave_is_no_pattern():
    # Stiff columns joined by slender beams sway as a whole.
    window = fm.holes.polygon([(-0.3, -0.47), (0.3, -0.47), (0.3, 0.47), (-0.3, 0.47)])
    frame = fm.lattice_cell(np.eye(2), [window], mesh_size=0.15)
    assert fm.find_modes(frame, RUBBER).kind == "long-wave"
    with pytest.raises(fm.InputError, match="long wavelength"):
        fm.Micromorphic(frame, RUBBER)


def test_a_solid_has_no_instability():
    found = fm.find_modes(fm.square_cell(1.0, 0.0, mesh_size=0.5), RUBBER, max_strain=0.04)
    assert (found.kind, found.critical_strain, found.cell) == ("none", None, None)
    assert "no instability up to a strain of 0.04" in str(found)


@pytest.mark.parametrize(
    ("modes", "cause"),
    [
        ([lambda X: wave(X, 0.7)], "mode 1 is not periodic"),
        ([wave, lambda X: 0 * X], "mode 2 is zero"),
        ([wave, lambda X: 2 * wave(X) + ufl.as_vector([1.0, 0])], "depend on each other"),
        ([lambda X: ufl.as_vector([1.0, 2.0])], "rigid translation"),
        ([lambda X: X[0]], "must be a vector of 2"),
        ([lambda X: np.sin(X)], "fails on a UFL position"),
        ([lambda X: wave(X) * ufl.sqrt(X[0])], "not finite"),
    ],
)
def test_bad_modes_are_named(modes, cause):
    cell = fm.square_cell(SIZE, DIAMETER, mesh_size=SIZE / 4, modes=modes)
    with pytest.raises(fm.InputError, match=cause):
        fm.Micromorphic(cell, RUBBER)


def misplaced(X):
    x, y = np.pi * X[0] / SIZE, np.pi * X[1] / SIZE
    return ufl.as_vector([ufl.sin(x) * ufl.cos(y), -ufl.cos(x) * ufl.sin(y)])


def polluted(X):
    x, y = np.pi * X[0] / SIZE, np.pi * X[1] / SIZE
    return ufl.as_vector([-ufl.cos(x) * ufl.sin(y), ufl.sin(x) * ufl.cos(y)]) + 2 * misplaced(X)


@pytest.mark.parallel
@pytest.mark.parametrize("mode", [misplaced, polluted])
def test_modes_that_miss_the_pattern_draw_a_warning(mode, recwarn):
    cell = fm.square_cell(SIZE, DIAMETER, mesh_size=SIZE / 4, modes=[mode])
    strip = fm.strip(12 * SIZE, mesh=4)
    result = fm.solve(fm.Micromorphic(cell, RUBBER), strip, fm.compression(0.06), 2)
    assert "do not match the cell's buckling modes" in result.summary["warnings"]["modes"]
