"""The paper's parameters, and small tools that many tests use."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import fenics_micromorph as fm

ROOT = Path(__file__).resolve().parents[1]
SIZE, DIAMETER = 9.97, 8.67
RUBBER = fm.materials.bertoldi(c1=0.55, c2=0.3, bulk=55.0)


def shared(name):
    """A file of the reference data, which is not part of the project."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"the reference file ../shared/{name} is absent")
    return path


def reference(name):
    return json.loads(shared(f"reference/{name}.json").read_text())


def mismatch(actual, expected):
    """The largest difference, relative to the largest expected entry."""
    return np.abs(np.subtract(actual, expected)).max() / np.abs(expected).max()


def differentiate(function, x, steps):
    """Fourth-order central differences of a function, with the variable as the last axis."""

    def central(h):
        return (function(x + h) - function(x - h)) / (2 * h.sum())

    return np.stack([(4 * central(h) - central(2 * h)) / 3 for h in np.diag(steps)], axis=-1)


def python(*arguments, ranks=1, **options):
    """Run Python in a job of its own, and return what it printed."""
    mpirun = shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"
    launcher = [mpirun, "-n", str(ranks)] if ranks > 1 else []
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("PMI_", "HYDRA_"))}
    command = [*launcher, sys.executable, *map(str, arguments)]
    job = subprocess.run(command, env=environment, capture_output=True, text=True, **options)
    assert job.returncode == 0, job.stderr
    return job.stdout
