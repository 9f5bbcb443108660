"""The paper's parameters, and small tools that many tests use."""

import json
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
