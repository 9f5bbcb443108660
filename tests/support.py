"""The paper's parameters, and small tools that many tests use."""

import json
from pathlib import Path

import numpy as np
import pytest

import fenics_micromorph as fm
from fenics_micromorph.micro.states import Responses
from fenics_micromorph.micro.substitution import Turning

ROOT = Path(__file__).resolve().parents[1]
SIZE, DIAMETER = 9.97, 8.67
RUBBER = fm.materials.bertoldi(c1=0.55, c2=0.3, bulk=55.0)
# The options of the paper, which the independent references share.
PAPER = {"kinematics": "window", "turning": False, "contact": False}


def shared(name):
    """A file of the reference data, which is not part of the project."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"the reference file ../shared/{name} is absent")
    return path


def reference(name):
    return json.loads(shared(f"reference/{name}.json").read_text())


def responses(core, q):
    """An internal model's at one q, which may have given entries."""
    turning = Turning(core.kinematics, q[None])
    cell = core.reach(turning.z)[0]
    return turning.to_q(Responses.unpack(cell.condensed, cell.decrement))


def mismatch(actual, expected):
    """The largest difference, relative to the largest expected entry."""
    return np.abs(np.subtract(actual, expected)).max() / np.abs(expected).max()


def differentiate(function, x, steps):
    """Fourth-order central differences of a function, with the variable as the last axis."""

    def central(h):
        return (function(x + h) - function(x - h)) / (2 * h.sum())

    return np.stack([(4 * central(h) - central(2 * h)) / 3 for h in np.diag(steps)], axis=-1)
