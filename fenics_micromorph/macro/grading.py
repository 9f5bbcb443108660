"""Whether a design's graded values vary slowly enough for the cells and for the macro mesh."""

import numpy as np

from fenics_micromorph.common.errors import InputError, place
from fenics_micromorph.fem.doubts import input_warnings, ligament_warning
from fenics_micromorph.geometry import shapes
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.specimens.gauss_points import gauss_points
from fenics_micromorph.geometry.subdivision import edge_lengths
from fenics_micromorph.macro.model import PointModel
from fenics_micromorph.micro.fitting import moved_error

# As shares of the bounds' range: the most that a value may change from hole to hole, and by which
# its mean over an element may differ from that at the Gauss points.
_STEEP, _MISSED = 0.25, 0.03
_PROBES = 40
# In hole spacings. A value means nothing between holes, so shorter edges follow all of it.
_FINEST = 1.5


def grading_doubts(
    model: PointModel, mesh: Mesh, own: np.ndarray
) -> tuple[dict[str, str], np.ndarray]:
    """The warnings for some elements, and those of them that finer ones would mend.

    A value that varies across a strip is refused.
    """
    setting, members, too_wide = model.setting, np.flatnonzero(own), np.zeros_like(own)
    if not setting.graded or not len(members):
        return {}, too_wide
    names, (X, weights) = list(setting.values), gauss_points(mesh, members)
    entries = setting.at(X)
    for axis in mesh.across:
        if (
            varies := (setting.at(X + model.cell.size * np.eye(X.shape[1])[axis]) != entries)
        ).any():
            raise InputError(
                f"{names[varies.any(axis=0).argmax()]} varies along X{axis + 1}, and a strip does "
                f"not: use a {mesh.words.block} with periodic=True"
            )
    reference = _spread(mesh.shape)
    table = shapes.functions(mesh.shape, mesh.elements.shape[1], reference)[0]
    probes = table @ mesh.points[mesh.elements[members]]
    fine = setting.at(probes.reshape(-1, X.shape[1])).reshape(*probes.shape[:2], -1)
    weights = weights.reshape(len(members), -1, 1)
    seen = (weights * entries.reshape(*weights.shape[:2], -1)).sum(axis=1) / weights.sum(axis=1)
    apart = np.linalg.norm(np.diff(probes, axis=1), axis=2, keepdims=True)
    steps = np.abs(np.diff(fine, axis=1)) / np.maximum(apart / model.cell.size, 1)
    # The entries run over a range of 2.
    steep, missed = steps.max(axis=1) / _STEEP / 2, np.abs(fine.mean(axis=1) - seen) / _MISSED / 2
    too_wide[members] = (missed > 1).any(axis=1)
    too_wide &= edge_lengths(mesh).max(axis=1) > _FINEST * model.cell.size
    faults = {
        "changes by more than a quarter of its range from one hole to the next, and each cell is "
        "solved among equal ones: check the result with design.resolved": steep,
        "varies between the Gauss points, where alone it is taken: refine the macro mesh": missed,
    }
    found = ligament_warning(
        model.cell, model.cell.mesh_size, model.cell.mesh.degree, setting.narrowest(X)
    )
    if setting.ligament:
        narrowest = entries[setting.ligament(entries).argmin()]
        found |= input_warnings([], moved_error(model.cell, model.laws, narrowest))
    for fault, excess in faults.items():
        if excess.max() > 1:
            element, k = np.unravel_index(excess.argmax(), excess.shape)
            where = place(probes[element].mean(axis=0))
            return found | {"grading": f"near {where}, {names[k]} {fault}"}, too_wide
    return found, too_wide


def _spread(shape: str) -> np.ndarray:
    """Points that cover the reference element evenly, and whose mean is its centre."""
    centre = shapes.centre(shape)
    steps = np.arange(1, _PROBES + 1)[:, None] * np.sqrt([2, 3, 5])[: len(centre)] % 1
    if shape in shapes.SIMPLICES:
        shares = np.diff(np.sort(steps[: _PROBES // 2], axis=1), prepend=0, append=1)
        return np.vstack([np.roll(shares, k, axis=1)[:, 1:] for k in range(shares.shape[1])])
    return np.vstack([steps, 1 - steps])
