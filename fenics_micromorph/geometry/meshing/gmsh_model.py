"""A quiet, repeatable gmsh model that leaves a user's own gmsh session as it was."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import gmsh

from fenics_micromorph.common.progress import doing

# Defaults are listed too, because a user's session may have changed them.
_OPTIONS = {
    "General.Terminal": 0,
    "General.AbortOnError": 2,
    "General.NumThreads": 1,
    "Geometry.AutoCoherence": 0,
    "Geometry.OCCBooleanPreserveNumbering": 1,
    "Geometry.OCCParallel": 0,
    "Geometry.ToleranceBoolean": 0,
    "Geometry.ScalingFactor": 1,
    "Mesh.Algorithm": 6,
    "Mesh.Algorithm3D": 1,
    "Mesh.ElementOrder": 1,
    "Mesh.HighOrderOptimize": 0,
    "Mesh.LcIntegrationPrecision": 1e-9,
    "Mesh.MaxNumThreads1D": 1,
    "Mesh.MaxNumThreads2D": 1,
    "Mesh.MaxNumThreads3D": 1,
    "Mesh.MeshOnlyVisible": 0,
    "Mesh.MeshSizeExtendFromBoundary": 1,
    "Mesh.MeshSizeFactor": 1,
    "Mesh.MeshSizeFromCurvature": 0,
    "Mesh.MeshSizeFromPoints": 1,
    "Mesh.MeshSizeMax": 1,
    "Mesh.MeshSizeMin": 0,
    "Mesh.Optimize": 1,
    "Mesh.OptimizeNetgen": 0,
    "Mesh.RandomFactor": 1e-9,
    "Mesh.RandomSeed": 1,
    "Mesh.RecombineAll": 0,
    "Mesh.SecondOrderLinear": 0,
    "Mesh.Smoothing": 1,
    "Mesh.SubdivisionAlgorithm": 0,
}


def _initialize() -> None:
    """Start gmsh, and put back Python's signal handlers, which gmsh resets."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    if threading.current_thread() is threading.main_thread():
        for number in signal.valid_signals():
            if callable(handler := signal.getsignal(number)):
                signal.signal(number, handler)


@contextmanager
def gmsh_model() -> Iterator[None]:
    """Make an empty model the current one. Its unit of length is the element size."""
    borrowed = gmsh.isInitialized()
    if not borrowed:
        _initialize()
    previous = gmsh.model.getCurrent()
    saved = {name: gmsh.option.getNumber(name) for name in _OPTIONS}
    for name, value in _OPTIONS.items():
        gmsh.option.setNumber(name, value)
    gmsh.model.add("fenics_micromorph")
    try:
        with doing("running gmsh"):
            yield
    finally:
        if borrowed:
            gmsh.model.remove()
            gmsh.model.setCurrent(previous)
            for name, value in saved.items():
                gmsh.option.setNumber(name, value)
        else:
            gmsh.finalize()
