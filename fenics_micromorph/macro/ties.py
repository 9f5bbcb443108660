"""How the patterns of several regions share the macro field's amplitudes.

Across a border between two cells with the same pattern, the amplitudes are continuous. At any
other border they are zero, as at a clamped edge.
"""

from dataclasses import dataclass

import numpy as np

from fenics_micromorph.geometry import lattices
from fenics_micromorph.geometry.cells.smallest import nearest_images
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.kinematics import Kinematics
from fenics_micromorph.macro.model import PointModel

_LEAST_OVERLAP = 0.9


@dataclass(frozen=True)
class Tie:
    """A model's amplitudes in terms of the field's.

    Attributes:
        family: The index of the first model with the same pattern.
        modes: For each of the model's modes, the field's amplitude that it takes.
        factors: What that amplitude is multiplied by, since a mode's sign and size are arbitrary.
    """

    family: int
    modes: np.ndarray
    factors: np.ndarray

    def matrix(self, field: Kinematics, own: Kinematics) -> np.ndarray:
        """The matrix M with own q = q @ M."""
        H, v, slopes = field.split(np.eye(field.size))
        return own.join(
            H,
            v[:, self.modes] * self.factors,
            slopes[:, self.modes] * self.factors[:, None],
            np.pad(np.eye(field.size)[:, field.values], ((0, 0), (0, len(own.design)))),
        )


def ties(models: list[PointModel]) -> list[Tie]:
    """A tie for each model."""
    found: list[Tie] = []
    for index, model in enumerate(models):
        heads = [k for k, tie in enumerate(found) if tie.family == k]
        count = model.kinematics.modes
        alone = Tie(index, np.arange(count), np.ones(count))
        found.append(next(filter(None, (_tie(k, models[k], model) for k in heads)), alone))
    return found


def clamped_amplitudes(mesh: Mesh, by_element: list[Tie], count: int) -> np.ndarray:
    """By node and amplitude, whether it is zero for want of a pattern, or for a border."""
    families = np.array([tie.family for tie in by_element]).repeat(mesh.elements.shape[1])
    modes = np.array([len(tie.modes) for tie in by_element]).repeat(mesh.elements.shape[1])
    nodes, any_family = mesh.elements.ravel(), np.zeros(len(mesh.points), dtype=int)
    any_family[nodes] = families
    fewest = np.full(len(mesh.points), count)
    np.minimum.at(fewest, nodes, modes * (families == any_family[nodes]))
    return np.arange(count) >= fewest[:, None]


def _tie(family: int, head: PointModel, model: PointModel) -> Tie | None:
    first, second = head.cell, model.cell
    same_lattice = all(
        lattices.are_periods(a.lattice, b.lattice, 1e-4)
        for a, b in ((first, second), (second, first))
    )
    if not (same_lattice and 0 < len(model.modes) == len(head.modes)):
        return None
    gaps, nodes = nearest_images(first.mesh.points, second.mesh.points, first.lattice)
    # The holes differ, so the modes are compared where both cells have solid.
    shared = gaps <= max(np.median(gaps), 1e-9)
    a, b = (
        (modes - modes.mean(axis=1, keepdims=True)).reshape(len(modes), -1)
        for modes in (head.modes[:, nodes[shared]], model.modes[:, shared])
    )
    sizes = np.linalg.norm(a, axis=1), np.linalg.norm(b, axis=1)
    overlaps = b @ a.T / np.outer(sizes[1], sizes[0])
    order, each = np.abs(overlaps).argmax(axis=1), np.arange(len(b))
    if np.abs(overlaps[each, order]).min() < _LEAST_OVERLAP or len(set(order)) < len(order):
        return None
    ratios = sizes[0][order] / sizes[1]
    # Named and computed modes have a mean norm of 1, which nearest nodes show only roughly.
    ratios[np.abs(ratios - 1) < 0.15] = 1
    return Tie(family, order, np.sign(overlaps[each, order]) * ratios)
