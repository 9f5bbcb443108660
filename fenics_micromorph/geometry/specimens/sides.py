"""The nodes that face each other on two periodic sides of a specimen."""

import numpy as np
import scipy

from fenics_micromorph.common.errors import InputError, place
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.periodic import MATCH
from fenics_micromorph.geometry.specimens.placed import FACES


def facing_nodes(mesh: Mesh, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes of the far side along an axis, and the near side's node opposite each."""
    names = [name for name, (normal, _) in FACES.items() if normal == axis]
    if not set(names) <= mesh.boundaries.keys():
        raise InputError(
            f"periodic sides need boundaries named {names[0]!r} and {names[1]!r}, "
            f"but the mesh has {', '.join(map(repr, mesh.boundaries)) or 'none'}"
        )
    near, far = (np.unique(mesh.boundaries[name]) for name in names)
    if len(far) != len(near):
        raise InputError(
            f"the periodic sides do not match: {names[0]!r} has {len(near)} nodes, "
            f"{names[1]!r} {len(far)}"
        )
    if not len(far):
        return far, near
    period = mesh.points[far, axis].min() - mesh.points[near, axis].min()
    images = mesh.points[far] - period * np.eye(mesh.dimension)[axis]
    gaps, found = scipy.spatial.KDTree(mesh.points[near]).query(images)
    if gaps.max() > MATCH * abs(period) or len(np.unique(found)) < len(found):
        spot = place(mesh.points[far[gaps.argmax()]])
        raise InputError(f"the periodic sides do not match: no node faces that at {spot}")
    return far, near[found]
