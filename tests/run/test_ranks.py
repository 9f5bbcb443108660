import json

import numpy as np
import pytest
from jobs import finish, start
from support import mismatch

from fenics_micromorph.fem.meshes import even_parts

SCRIPT = """
import json
from mpi4py import MPI
import fenics_micromorph as fm

cell = fm.square_cell(1.0, 0.87, mesh_size=0.25)
rubber = fm.materials.bertoldi(c1=0.55, c2=0.3, bulk=55.0)
model = fm.Micromorphic(cell, rubber)
runs = {
    "strip": (model, fm.strip(12.0)),
    "fewer Gauss points than ranks": (model, fm.strip(6.0, mesh=2)),
    "periodic": (model, fm.rectangle(2.0, 6.0, divisions=(2, 4), periodic=True)),
    "surrogate": (fm.Surrogate(model), fm.strip(6.0, mesh=2)),
    "dns": (fm.DNS(cell, rubber), fm.strip(4.0)),
    "ensemble": (fm.Ensemble(cell, rubber, shifts=2), fm.strip(4.0)),
}
results = {name: fm.solve(*run, fm.compression(0.075), 2) for name, run in runs.items()}
if MPI.COMM_WORLD.rank == 0:
    pick = lambda r: [a.tolist() for a in (r.stress, r.displacement, getattr(r, "v", r.amplitude))]
    print(json.dumps({name: pick(result) for name, result in results.items()}))
"""


def run_on(ranks):
    return json.loads(finish(start("-c", SCRIPT, ranks=ranks))[0])


@pytest.fixture(scope="module")
def serial():
    return run_on(1)


@pytest.mark.thorough
@pytest.mark.parametrize("ranks", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_results_do_not_depend_on_the_ranks(serial, ranks):
    for name, arrays in run_on(ranks).items():
        for actual, expected in zip(arrays, serial[name], strict=True):
            assert mismatch(actual, expected) < 1e-8, name


@pytest.mark.parametrize(("count", "parts"), [(100, 7), (12, 2), (2, 5), (0, 3)])
def test_elements_are_spread_evenly(count, parts):
    labels = even_parts(np.random.default_rng(count).random((count, 2)), parts)
    assert np.ptp(np.bincount(labels, minlength=parts)) <= 1
