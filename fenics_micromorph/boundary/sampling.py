"""Whether a mesh sees all of a condition that is given as a function of position."""

import contextlib

import numpy as np

from fenics_micromorph.boundary.tractions import Facets
from fenics_micromorph.common.errors import InputError, warn
from fenics_micromorph.common.regional import LINE_PROBES
from fenics_micromorph.loads.conditions import Condition
from fenics_micromorph.loads.loading import Loading

# The error in a traction's forces, and in a displacement between nodes, as a share of its largest.
_FORCE, _STRAY = 0.01, 0.1
_CURE = "give a narrow patch as the boundary, with a shape of fm.shapes"


def check_sampled(
    condition: Condition, facets: Facets, loading: Loading, extent: tuple[float, ...]
) -> np.ndarray:
    """Warn if a function has features that the nodes, or the rule for tractions, cannot see.

    Return the nodes of the facets that are too long to follow a displacement.
    """
    unfollowed = np.zeros(0, dtype=int)
    if not condition.varies or condition.is_point or not len(facets.rows):
        return unfollowed
    every = loading.samples(np.array(loading.path))
    loads = every[np.linspace(0, len(every) - 1, 5).astype(int)]
    label = f"the {condition.kind} on {condition.boundary!r}"
    if condition.kind == "displacement":
        # A function need only have values at the nodes.
        with contextlib.suppress(InputError):
            unfollowed = facets.rows[_strays(condition, facets.fine(), loads)].ravel()
        if len(unfollowed):
            warn(
                f"{label} changes between the mesh's nodes by more than they can follow: "
                f"refine the mesh, or {_CURE}"
            )
        return unfollowed
    used, finer = facets.fine(), facets.fine(2)
    # The end of a strip has no extent. `Boundary.check_uniform` refuses what varies across it.
    points = across_strip(extent, used.points[0, 0, 1])[None] if facets.mesh.across else used.points
    forces, better = (
        np.array([(_values(condition, rule.points, t) * rule.sizes).sum(axis=2) for t in loads])
        for rule in (used, finer)
    )
    if np.abs(forces - better).sum() > _FORCE * np.abs(better).sum():
        warn(f"{label} has a feature so narrow that its force is over {_FORCE:.0%} off: {_CURE}")
    elif not any(_values(condition, points, t).any() for t in (*loads, *every)):
        warn(f"{label} is zero wherever it was sampled: {_CURE}")
    return unfollowed


def across_strip(extent: tuple[float, ...], height: float) -> np.ndarray:
    """Return points all over a strip's section at a height, with no two at one X1 or X3."""
    steps = np.arange(LINE_PROBES)
    points = np.column_stack([steps / LINE_PROBES, 0 * steps, steps * (5**0.5 - 1) / 2 % 1])
    points = points[:, : len(extent)] * extent
    points[:, 1] = height
    return points


def _strays(condition: Condition, facets: Facets, loads: np.ndarray) -> np.ndarray:
    true, nodal = (
        np.array([_values(condition, points, load) for load in loads])
        for points in (facets.points, facets.mesh.points[facets.rows])
    )
    return np.abs(true - nodal @ facets.shapes.T).max(axis=(0, 1, 3)) > _STRAY * np.abs(true).max()


def _values(condition: Condition, points: np.ndarray, load: float) -> np.ndarray:
    """Each component that is given, by facet and point."""
    rows = points.reshape(-1, points.shape[-1])
    given = [i for i, value in enumerate(condition.components) if value is not None]
    return np.reshape([condition.values(i, rows, load) for i in given], (-1, *points.shape[:2]))
