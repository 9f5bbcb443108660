"""Mirror symmetries of a loaded specimen, and the shifts that they spare an ensemble."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from fenics_micromorph.boundary.supports import Boundary
from fenics_micromorph.common.aliases import Arrays
from fenics_micromorph.geometry.layout import Layout
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.specimens.domain import Domain


@dataclass(frozen=True, eq=False)
class Mirror:
    """A reflection about the specimen's centre lines that maps it and its load onto themselves.

    Attributes:
        signs: What happens to each coordinate.
        points: The image of each sample point.
        supports: The image of each support.
    """

    signs: np.ndarray
    points: np.ndarray
    supports: np.ndarray

    def reflect(self, field: np.ndarray, prescribed: np.ndarray, held: np.ndarray) -> np.ndarray:
        """The mirror image of a displacement, moved back onto the supports."""
        mismatch = (prescribed - prescribed[self.points] * self.signs) * held
        return field[self.points] * self.signs + mismatch.sum(axis=0) / held.sum(axis=0)

    def turned(self, state: Mapping[str, Any]) -> Arrays:
        """The means of a state's mirror image, and the forces on its supports."""
        both = np.outer(self.signs, self.signs)
        return {
            "H": state["H"] * both,
            "P": state["P"] * both,
            "reactions": np.asarray(state["reactions"])[self.supports] * self.signs,
            "moments": np.asarray(state["moments"])[self.supports] * self.signs.prod(),
        }

    def measures(self, record: Arrays, field: np.ndarray, boundary: Boundary) -> Arrays:
        """What would be measured of a realisation's mirror image, whose displacement is given."""
        applied, imposed = boundary.by_name(float(record["load"]))
        return self.turned(record) | {
            **boundary.loading.recorded(float(record["load"])),
            "moves": np.array([boundary.facets(name).mean(field) for name in boundary.names]),
            "applied": applied,
            "imposed": imposed,
        }


def find_mirrors(
    samples: Mesh, boundary: Boundary, domain: Domain, loads: np.ndarray
) -> list[Mirror]:
    """The identity, and the reflections that the regions, materials and conditions share."""
    points, held = samples.points, boundary.held
    tree, far = scipy.spatial.KDTree(points), points.min(axis=0) + points.max(axis=0)
    nodes = [frozenset(samples.boundaries[name].ravel()) for name in boundary.support_names]
    mirrors, laws = [], [law for region in domain.structures for law in region.laws]
    for signs in map(np.array, itertools.product((1, -1), repeat=2)):
        gaps, images = tree.query(np.where(signs > 0, points, far - points))
        mapped = [frozenset(images[list(support)]) for support in nodes]
        if (
            gaps.max() > 1e-9 * far.max()
            or set(mapped) != set(nodes)
            or (held[images] != held).any()
            or not all(law.invariant_under(np.diag(signs)) for law in laws)
            or not domain.is_symmetric(signs)
        ):
            continue
        order = range(len(nodes)) if (signs > 0).all() else map(nodes.index, mapped)
        mirror = Mirror(signs, images, np.array(list(order)))
        if all(_preserves(mirror, boundary, load) for load in boundary.judged_at(loads)):
            mirrors.append(mirror)
    return mirrors


def _preserves(mirror: Mirror, boundary: Boundary, load: float) -> bool:
    prescribed, forces = boundary.displacements(load), boundary.forces(load)
    moved = (mirror.reflect(prescribed, prescribed, boundary.held) - prescribed) * boundary.held
    pushed = forces[mirror.points] * mirror.signs - forces
    return bool(
        np.abs(moved).max() <= 1e-9 * np.abs(prescribed).max()
        and np.abs(pushed).max() <= 1e-9 * np.abs(forces).max()
    )


def distinct_shifts(
    layouts: list[Layout], shifts: np.ndarray, mirrors: list[Mirror], extent: np.ndarray
) -> tuple[np.ndarray, np.ndarray, list[list[Mirror]]]:
    """Keep one shift of those that are mirror images of each other.

    Args:
        layouts: The structure of each region.
        shifts: By member of the ensemble and by region, the shift.
        mirrors: Those of the loaded specimen.
        extent: Its width and height.

    Returns:
        The shifts to solve, the share of the ensemble that each stands for, and the mirrors that
        turn it into members of the ensemble.
    """
    spots = np.random.default_rng(0).random((4000, 2))

    def picture(shift: np.ndarray, signs: np.ndarray) -> np.ndarray:
        probes = [spots @ layout.primitive for layout in layouts]
        images = np.where(signs > 0, probes, extent - probes) + shift[:, None]
        return np.array([layout.group_at(x) for layout, x in zip(layouts, images, strict=True)])

    pictures = np.array([picture(shift, np.ones(2)) for shift in shifts])
    kept, shares, used = [], [], []
    left = np.ones(len(shifts), dtype=bool)
    for index, shift in enumerate(shifts):
        if not left[index]:
            continue
        gaps = np.array([(pictures != picture(shift, m.signs)).mean(axis=2) for m in mirrors])
        # A meshed outline is symmetric only as far as its elements resolve it.
        matches = gaps.max(axis=2) < 1e-3
        members = matches.any(axis=0) & left
        left &= ~members
        kept.append(shift)
        shares.append(members.mean())
        used.append([mirror for mirror, row in zip(mirrors, matches, strict=True) if row.any()])
    return np.array(kept), np.array(shares), used
