"""Whatever changes the problem keeps a stored run from being resumed."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
import ufl

import fenics_micromorph as fm

pytestmark = pytest.mark.thorough
SOFT, HARD = (fm.materials.neo_hookean(shear=shear, bulk=50) for shear in (1, 10))


def stiffening(F):
    """The same as `SOFT`, up to a stretch of 2.8."""
    return SOFT(F) + ufl.max_value(ufl.inner(F, F) - 8, 0) ** 3


def regions(names):
    return lambda X: np.where(X[1] > 20, *names)


CASE = {
    "diameter": 8.0,
    "mesh_size": 5.0,
    "size": None,
    "upper": SOFT,
    "lower": HARD,
    "names": "ab",
    "options": {},
    "width": 20,
    "specimen": {},
    "top": {"x": 0, "y": -0.1},
    "push": 1e-4,
    "pin": (0, 20),
    "label": "pin",
    "pressure": [],
    "solver": "newton",
}
SHARED = {
    "hole": {"diameter": 8.001},
    "cell's mesh": {"mesh_size": 2.5},
    "hole spacing": {"size": 10.5},
    "modulus": {"upper": fm.materials.neo_hookean(shear=1.0001, bulk=50)},
    "law at large strains": {"upper": stiffening},
    "laws' places": {"upper": HARD, "lower": SOFT},
    "regions' places": {"names": "ba"},
    "element": {"options": {"element": "plain"}},
    "contact": {"options": {"contact": False}},
    "width": {"width": 40},
    "periodic sides": {"specimen": {"periodic": True}},
    "displacement": {"top": {"x": 0, "y": -0.1001}},
    "held components": {"top": {"y": -0.1}},
    "profile": {"top": {"x": 0, "y": lambda X, t: -t * (0.1 + 1e-4 * (X[0] - 10))}},
    "force": {"push": 1.001e-4},
    "force's place": {"pin": (20, 20)},
    "boundary's name": {"label": "hook"},
    "pressure": {"pressure": [fm.pressure(1e-4)]},
    "solver": {"solver": "bfgs"},
}
OWN = {
    fm.Micromorphic: {
        "macro mesh": {"specimen": {"divisions": (1, 4)}},
        "macro order": {"specimen": {"order": 2}},
        "pattern": {"top": {"x": 0, "y": -0.1, "pattern": "free"}},
        "kinematics": {"options": {"kinematics": "window"}},
        "orthogonality": {"options": {"orthogonality": "moments"}},
        "turning": {"options": {"turning": False}},
    },
    fm.DNS: {
        "shift": {"options": {"shift": (0, 5)}},
        "own mesh": {"options": {"mesh_size": 2.5}},
        "scale of holes": {"options": {"hole_scale": lambda X: 0.99}},
        "scatter": {"options": {"size_scatter": 0.01}},
    },
    fm.Ensemble: {"shifts": {"options": {"shifts": 2}}},
}


def solve(kind, out, path, **changes):
    case = CASE | changes
    cell = fm.square_cell(10, case["diameter"], mesh_size=case["mesh_size"])
    cell = replace(cell, size=case["size"]) if case["size"] else cell
    options = ({"shifts": 1} if kind is fm.Ensemble else {}) | case["options"]
    models = {"a": kind(cell, case["upper"], **options), "b": kind(cell, case["lower"], **options)}
    meshing = {"divisions": (1, 2), "order": 1} | case["specimen"]
    sheet = fm.rectangle(case["width"], 40, regions=regions(case["names"]), **meshing)
    load = fm.loading(
        fm.displacement("bottom", x=0, y=0),
        fm.displacement("top", **case["top"]),
        fm.traction(case["pin"], x=case["push"], name=case["label"]),
        *case["pressure"],
        path=path,
    )
    return fm.solve(models, sheet, load, 1, out=out, resume=True, solver=case["solver"])


@pytest.mark.filterwarnings("ignore::fenics_micromorph.ValidityWarning")
@pytest.mark.parametrize(
    "kind", [fm.Micromorphic, fm.DNS, pytest.param(fm.Ensemble, marks=pytest.mark.slow)]
)
def test_each_input_in_turn(kind, tmp_path):
    solve(kind, tmp_path / "run", [1])
    resumed = []
    for name, changes in (SHARED | OWN[kind]).items():
        try:
            solve(kind, shutil.copytree(tmp_path / "run", tmp_path / name), [1, 2], **changes)
            resumed.append(name)
        except fm.InputError as error:
            assert "cannot resume" in str(error), name
    assert not resumed
    assert len(solve(kind, tmp_path / "run", [1, 2]).stress) == 2
