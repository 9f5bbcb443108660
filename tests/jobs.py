"""Small jobs, and ways to start and stop them."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from unittest import mock

import numpy as np

import fenics_micromorph as fm
from fenics_micromorph.output.store import Store

METHODS = ("micromorphic", "first-order", "dns", "ensemble")
# Every method buckles after the first of these four steps, and before the third.
CASE = """
[cell]
mesh_size = 2.5
[specimen]
height = 39.88
[load]
strain = 0.08
steps = 4
"""


def model(method="micromorphic", c1=0.55, diameter=8.67):
    cell = fm.square_cell(9.97, diameter, mesh_size=2.5)
    rubber = fm.materials.bertoldi(c1=c1, c2=0.3, bulk=55.0)
    if method == "ensemble":
        return fm.Ensemble(cell, rubber, shifts=4)
    kinds = {"micromorphic": fm.Micromorphic, "first-order": fm.FirstOrder, "dns": fm.DNS}
    return kinds[method](cell, rubber)


def solve(model, strain=0.08, steps=4, height=39.88, **options):
    return fm.solve(model, fm.strip(height), fm.compression(strain), steps, **options)


def after_step(step, action):
    """A patch that calls `action` once a step is on disk."""
    append = Store.append

    def append_and_act(store, result, shard):
        append(store, result, shard)
        if len(result.steps) == step:
            action()

    return mock.patch.object(Store, "append", append_and_act)


def solve_until(step, model, out, **options):
    """Resume the run in a folder, and interrupt it after a step."""
    with after_step(step, mock.Mock(side_effect=KeyboardInterrupt)):
        try:
            solve(model, out=out, resume=True, **options)
        except KeyboardInterrupt:
            return
    raise AssertionError(f"the run never wrote step {step}")


def assert_same(folder, expected):
    """The folder holds the expected result to 1e-8, in every form."""
    found = fm.load(folder)
    assert found.summary["complete"]
    assert found.critical_strain is not None
    np.testing.assert_allclose(found.critical_strain, expected.critical_strain, rtol=1e-8)
    for name in ("load", "stress", "amplitude", "displacement"):
        wanted = getattr(expected, name)
        scale = max(np.abs(wanted).max(), name == "amplitude")
        np.testing.assert_allclose(getattr(found, name), wanted, rtol=0, atol=1e-8 * scale)
    history = np.genfromtxt(folder / "history.csv", delimiter=",", names=True)
    np.testing.assert_allclose(history["stress"], found.stress, rtol=1e-12)
    steps = len(found.load)
    assert (folder / "paraview/result.pvd").read_text().count("<DataSet") == steps
    assert len(list(folder.glob("paraview/*.vtu"))) == steps


def contents(folder):
    """The bytes of every file that is not hidden."""
    paths = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return {path: (folder / path).read_bytes() for path in paths if not str(path).startswith(".")}


def start(*arguments, ranks=1, **variables):
    """Start Python, apart from any MPI job that runs the tests. It can import this module."""
    foreign = ("PMI_", "PMIX_", "HYDRA_", "MPI_LOCAL", "OMPI_")
    environment = {k: v for k, v in os.environ.items() if not k.startswith(foreign)}
    imports = [str(Path(__file__).parent), *filter(None, [os.environ.get("PYTHONPATH")])]
    environment |= {"PYTHONPATH": os.pathsep.join(imports), "OPENBLAS_NUM_THREADS": "1"}
    mpirun = shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"
    launcher = [mpirun, "-n", str(ranks)] if ranks > 1 else []
    return subprocess.Popen(
        [*launcher, sys.executable, *map(str, arguments)],
        env=environment | {name: str(value) for name, value in variables.items()},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(process, status=0):
    """Wait for a job to end with a status, and return its output and errors. A hang fails."""
    try:
        output, errors = process.communicate(timeout=240)
    except subprocess.TimeoutExpired:
        process.terminate()
        raise
    assert process.returncode == status, output + errors
    return output, errors


def errors_in(text):
    """The lines of a command's errors, but for the warning that the small job has few holes."""
    return [line for line in text.splitlines() if "holes across" not in line]
