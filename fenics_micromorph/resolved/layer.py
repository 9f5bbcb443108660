"""The uniform load that a specimen with periodic sides feels between its top and its bottom."""

from dataclasses import replace
from functools import partial

import numpy as np

from fenics_micromorph.boundary.supports import Boundary
from fenics_micromorph.geometry import elements
from fenics_micromorph.loads.conditions import Level
from fenics_micromorph.loads.loading import Loading
from fenics_micromorph.loads.setup import Setup

# Where the conditions are looked at, along each side. No simple wave is level on all of them.
_ALONG = np.array([0.0, 0.13, 0.37, 0.81, 1.0])


def layer_load(setup: Setup, factor: float) -> Loading | None:
    """That load times a factor, or None if the conditions strain the specimen unevenly."""
    lines = [_ALONG * side for side in setup.extent]
    boundary = Boundary(elements.quadratic(setup.specimen.grid(*lines)), setup)
    loading, height = setup.loading, setup.extent[1]
    loads = loading.samples(np.array([0.0, *loading.path]))
    moves, forces = (np.array([*map(f, loads)]) for f in (boundary.displacements, boundary.forces))
    level = boundary.mesh.points[:, 1] / height
    bottom, top = level < 1e-9, level > 1 - 1e-9

    def scaled(values: np.ndarray) -> Level:
        return Level("the layer's load", partial(np.interp, xp=loads, fp=factor * values))

    def even(u: np.ndarray) -> bool:
        return bool(np.ptp(u, axis=1).max() <= 1e-9 * np.abs(u).max())

    strains, stresses = {}, {}
    for i, (held, u, f) in enumerate(zip(boundary.held.T, moves.T, forces.T, strict=True)):
        if f[~(bottom | top)].any():
            return None
        if even(u[held].T) and not held[bottom | top].all():
            pulls = np.array([f[top], -f[bottom]])
            sums = np.abs(pulls).sum(axis=1).max(axis=0) / boundary.section
            stresses[i, 1] = scaled(np.where(pulls.sum(axis=(0, 1)) > 0, sums, -sums))
        elif even(u[held].T) or (
            (held == bottom | top).all() and even(u[bottom].T) and even(u[top].T)
        ):
            strains[i, 1] = scaled((u[top][0] - u[bottom][0]) / height)
        else:
            return None
    given = dict(zip(loading.given, np.array([*map(loading.values, loads)]).T, strict=True))
    levels = {entry: scaled(values) for entry, values in given.items()}
    return replace(loading, given=levels, strains=strains, stresses=stresses)
