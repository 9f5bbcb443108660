"""A seeded sample of combinations of features, on all ranks together against each rank alone."""

from mpi4py import MPI

import numpy as np
import pytest
from support import mismatch

import fenics_micromorph as fm

LAWS = {
    "rubber": fm.materials.bertoldi(c1=0.55, c2=0.3, bulk=55.0),
    "stiff bulk": fm.materials.neo_hookean(shear=1.0, bulk=2000.0),
    "compressible": fm.materials.neo_hookean(shear=1.0, bulk=1.5),
}
FEATURES = {
    "dimension": [2, 2, 3],
    "model": ["micromorphic", "first-order", "surrogate", "dns", "ensemble", "solid"],
    "law": list(LAWS),
    "load": ["compression", "traction", "pressure", "point", "punch"],
    "regions": [False, True],
    "contact": [False, True],
    "periodic": [False, True],
}


def drawn(seed):
    """Each model in turn, with the other features at random."""
    random = np.random.default_rng(seed)
    case = {name: values[random.integers(len(values))] for name, values in FEATURES.items()}
    case["model"] = FEATURES["model"][seed % len(FEATURES["model"])]
    if case["model"] == "ensemble":
        case["dimension"] = 2
    if case["model"] == "solid" and case["load"] == "pressure":
        case["load"] = "compression"
    if case["model"] == "dns" and case["dimension"] == 3:
        case["regions"] = False
    return case | {"contact": case["contact"] and case["dimension"] == 2}


def model_of(case):
    law, contact = LAWS[case["law"]], case["contact"]
    if case["model"] == "solid":
        return fm.Solid(law)
    plane = case["dimension"] == 2
    cell = (
        fm.square_cell(10, 8.7, mesh_size=3.4)
        if plane
        else fm.cubic_cell(10, 8, mesh_size=10, modes="none")
    )
    if case["model"] in ("dns", "ensemble"):
        kind, options = (fm.DNS, {}) if case["model"] == "dns" else (fm.Ensemble, {"shifts": 2})
        return kind(cell, law, contact=contact, **options)
    kind = fm.Micromorphic if plane and case["model"] != "first-order" else fm.FirstOrder
    model = kind(cell, law, contact=contact)
    return fm.Surrogate(model) if case["model"] == "surrogate" else model


def solved(case, comm):
    plane, model = case["dimension"] == 2, model_of(case)
    options = {"periodic": case["periodic"]}
    if case["regions"]:
        model = {"core": model, "plate": fm.Solid(LAWS["stiff bulk"])}
        options["regions"] = lambda X: np.where(X[1] > 30, "plate", "core")
    if plane:
        specimen = fm.rectangle(20, 40, divisions=(2, 4), **options)
    else:
        specimen = fm.box(20, 40, 20, divisions=(1, 2, 1), order=1, **options)
    # Plane specimens are taken past buckling, and until their walls touch if those push back.
    strain = 0.005 if not plane else 0.26 if case["contact"] and case["model"] == "dns" else 0.07
    z, depth = ({}, ()) if plane else ({"z": 0}, (0,))
    base = fm.displacement("bottom", x=0, y=0, **z)
    load = {
        "compression": fm.compression(strain),
        "traction": fm.loading(base, fm.traction("top", x=1e-4, y=-2e-3)),
        "pressure": fm.loading(base, fm.displacement("top", y=-20 * strain), fm.pressure(-5e-3)),
        "point": fm.loading(base, fm.traction((0, 40, *depth), y=0.01)),
        "punch": fm.loading(base, fm.displacement("top", y=-0.2, between=(0, 10))),
    }[case["load"]]
    return fm.solve(model, specimen, load, 2, comm=comm)


@pytest.mark.parallel
@pytest.mark.skipif(MPI.COMM_WORLD.size == 1, reason="it compares several ranks with one")
@pytest.mark.filterwarnings("ignore::fenics_micromorph.ValidityWarning")
@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(seed, marks=[pytest.mark.slow] * (seed not in (1, 3, 4, 5)))
        for seed in range(36)
    ],
)
def test_ranks_agree(seed):
    case = drawn(seed)
    together, alone = (solved(case, comm) for comm in (MPI.COMM_WORLD, MPI.COMM_SELF))
    for name in ("stress", "H", "P", "displacement"):
        assert mismatch(getattr(together, name), getattr(alone, name)) < 1e-6, (name, case)
    assert mismatch(together.reactions["bottom"], alone.reactions["bottom"]) < 1e-6, case
    # Only the first four bifurcations are placed.
    assert together.critical_loads[:4] == pytest.approx(alone.critical_loads[:4], rel=1e-3), case
    assert together.summary["warnings"].keys() == alone.summary["warnings"].keys(), case
