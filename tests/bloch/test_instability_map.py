import numpy as np
import pytest
from support import RUBBER, shared

import fenics_micromorph as fm


@pytest.mark.parallel
def test_the_map_is_symmetric_and_agrees_with_find_modes(coarse_cell):
    found = fm.instability_map(coarse_cell, RUBBER, angles=[-20, 110, 225], max_strain=0.1)
    assert found.kind.tolist() == ["pattern", "pattern", "none"]
    assert found.repeat.tolist() == [[2, 2], [2, 2], [0, 0]]
    one = fm.find_modes(coarse_cell, RUBBER, direction=[[np.tan(np.radians(20)), 0], [0, -1]])
    assert found.critical_strain[:2] == pytest.approx(one.critical_strain, rel=1e-6)
    assert np.isnan(found.critical_strain[2]) and found.searched[2] == pytest.approx(0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "critical"),
    [("square", [0.02249, 0.01144, 0.02249]), ("hexagonal", [0.01410, 0.00707, 0.01391])],
)
def test_the_map_has_the_reference_critical_strains(name, critical):
    found = fm.instability_map(
        fm.read_cell(shared(f"cells/{name}.msh")), RUBBER, angles=[0, 45, 90], element="plain"
    )
    assert found.critical_strain == pytest.approx(critical, rel=0.005)


@pytest.mark.parallel
@pytest.mark.parametrize("angles", [0, 2.5, [], [np.nan], "all"])
def test_bad_angles_are_refused(coarse_cell, angles):
    with pytest.raises(fm.InputError, match="angles"):
        fm.instability_map(coarse_cell, RUBBER, angles=angles)
