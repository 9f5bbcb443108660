import gmsh
import numpy as np
import pytest
from support import RUBBER, SIZE, mismatch

import fenics_micromorph as fm

pytestmark = pytest.mark.parallel
LOAD = fm.loading(fm.displacement("Foot", x=0, y=0), fm.displacement("head", x=0, y=-3.0))


def tapered_block(path, quadrilaterals):
    """Six holes wide at the foot, four at the head, and six high."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("Mesh.RecombineAll", quadrilaterals)
        geo = gmsh.model.geo
        outline = SIZE * np.array([(0, 0), (6, 0), (5, 6), (1, 6)])
        corners = [geo.addPoint(x, y, 0, 1.5 * SIZE) for x, y in outline]
        sides = [geo.addLine(a, b) for a, b in zip(corners, np.roll(corners, -1), strict=True)]
        face = geo.addPlaneSurface([geo.addCurveLoop(sides)])
        geo.synchronize()
        gmsh.model.addPhysicalGroup(1, [sides[0]], name="foot")
        gmsh.model.addPhysicalGroup(1, [sides[2]], name="head")
        gmsh.model.addPhysicalGroup(2, [face])
        gmsh.model.mesh.generate(2)
        gmsh.write(str(path))
    finally:
        gmsh.finalize()
    return fm.read_specimen(path, order=2)


@pytest.mark.thorough
def test_a_meshed_specimen_runs_under_every_method(coarse_model, tmp_path):
    triangles, quadrilaterals = (tapered_block(tmp_path / f"{n}.msh", n) for n in (0, 1))
    first, second = (fm.solve(coarse_model, s, LOAD, 3) for s in (triangles, quadrilaterals))
    assert second.elements.shape[1] == 9
    assert first.amplitude[-1] > 0.03 * SIZE
    assert mismatch(second.reactions["head"], first.reactions["head"]) < 0.01

    average = fm.solve(fm.Ensemble(coarse_model.cell, RUBBER, shifts=2), triangles, LOAD, 3)
    gap = np.linalg.norm(average.displacement[0] - first.displacement[0])
    assert gap < 0.1 * np.linalg.norm(first.displacement[0])
    # Holes that the free sides cut carry nothing, which the homogenized model does not know.
    assert 0.7 < average.reactions["head"][0, 1] / first.reactions["head"][0, 1] < 1
