"""Named points of a specimen's file, as supports."""

import numpy as np
import pytest
from resolving import resolve

import fenics_micromorph as fm

RUBBER = fm.materials.bertoldi(c1=0.55, c2=0.3, bulk=55.0)
ROLLERS = fm.displacement("bottom", y=0), fm.displacement("top", y=-0.002)


@pytest.fixture
def block(drawn):
    """A 2 × 2 block with the point "pin" on a corner, or at a place that is no node."""

    def read(stray=None, mesh_order=1, **options):
        def name(model):
            point = model.occ.addPoint(*stray, 0) if stray else 1
            model.occ.synchronize()
            for dim, tag, label in ((2, 1, ""), (1, 1, "bottom"), (1, 3, "top"), (0, point, "pin")):
                model.addPhysicalGroup(dim, [tag], name=label)

        path = drawn([(0, 0), (2, 0), (2, 2), (0, 2)], sizes=1, prepare=name, order=mesh_order)
        return fm.read_specimen(path, **options)

    return read


@pytest.mark.parametrize(
    "method",
    [
        lambda cell: fm.FirstOrder(cell, RUBBER),
        pytest.param(lambda cell: fm.Micromorphic(cell, RUBBER), marks=pytest.mark.thorough),
        lambda cell: fm.DNS(cell, RUBBER, shift=(0.5, 0.5)),
        lambda cell: fm.Ensemble(cell, RUBBER, shifts=2),
    ],
    ids=["first order", "micromorphic", "dns", "ensemble"],
)
def test_a_pin_holds_a_block_between_rollers(method, block):
    model = method(fm.square_cell(1, 0.5, mesh_size=0.3))
    result = fm.solve(model, block(), fm.loading(*ROLLERS, fm.displacement("pin", x=0)), 1)
    force = result.reactions["top"][0, 1]
    assert force < 0
    assert abs(result.reactions["pin"][0, 0]) < 1e-5 * abs(force)


@pytest.mark.parametrize(("shift", "distance"), [((0, 0), 0), ((0.5, 0.5), 0.4)])
def test_a_pin_in_a_hole_takes_the_nearest_solid(shift, distance, block, four_holes):
    solid, filler = resolve(block(), four_holes, shift, None)
    assert solid.boundaries["pin"].shape == (1, 1)
    assert np.linalg.norm(solid.points[solid.boundaries["pin"]]) == pytest.approx(
        distance, abs=1e-4
    )
    assert filler.boundaries["pin"].shape == (0, 1)


@pytest.mark.parametrize(("saved", "order"), [(1, 2), (2, 1)])
def test_a_pin_that_is_no_node_is_moved_with_a_warning(saved, order, block, four_holes):
    with pytest.warns(fm.ValidityWarning, match=r"'pin' at \(1.9, 1.9\) .* moved to \(2, 2\)"):
        mesh = block((1.9, 1.9), saved, order=order).mesh(four_holes)
    assert mesh.points[mesh.boundaries["pin"]].tolist() == [[[2, 2]]]
