"""When cells are converged, but beyond their model."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np

from fenics_micromorph.bloch.fit_check import missed_pattern
from fenics_micromorph.contact.penalty import MOST_OVERLAP, contact_warning
from fenics_micromorph.fem.creases import FreeWalls, crease_warning
from fenics_micromorph.geometry.walls import outline_of
from fenics_micromorph.macro.gauss_points import GaussPoints
from fenics_micromorph.macro.patch import Patch

_LEAST_OVERLAP = 0.9
# The stretch of a cell below which its holes are watched between the requested steps too.
_SQUEEZED = 0.92
# The largest share of a region that may count as too small for a pattern.
_LARGEST_SPOT = 0.05
_MISSED = {"cell": "does not fit the cell", "modes": "fits the cell, but is none of its modes"}


class CellChecks:
    """Watches one patch, and adds to a simulation's warnings. All methods are collective."""

    def __init__(self, cells: GaussPoints, patch: Patch, warnings: dict[str, str]) -> None:
        self._patch, self._model, self._warnings = patch, patch.model, warnings
        self._comm, self._labels = cells.comm, cells.labels[patch.points]
        self._weights = cells.weights[patch.points]
        self._outline = outline_of(self._model.cell.mesh)
        self._walls = FreeWalls.of_cell(
            self._model.cell, self._model.laws, self._model.kinematics.given
        )
        self._modes_checked = not (self._model.kinematics.modes and self._model.relaxes)
        self._fit_checked = not self._model.relaxes or self._model.cell.layout.is_uniform
        self._least_stretch = 1.0
        self._squeezed: np.ndarray | None = None

    def check(self, load: float) -> None:
        """Judge a requested step."""
        self._check_holes(load)
        if self._model.kinematics.modes and self._anywhere(self._patch.states.ever_branched):
            self._doubt_modes("it buckles in a pattern outside them")

    def check_between(self, load: float) -> None:
        """A hole can fold and turn inside out within a requested step, and then looks sound.

        In three dimensions a cell costs too much to look so often.
        """
        stretch = self._lowest(np.linalg.norm(self._F(), -2, (1, 2)))[0]
        if self._model.kinematics.dimension == 2 and stretch < _SQUEEZED:
            self._check_holes(load)

    def check_onset(self, judge: bool = True) -> None:
        """Warn if w has to supply much of the pattern while that is still small.

        A resumed run has judged the pattern that it starts with.
        """
        patch, model = self._patch, self._model
        if self._modes_checked:
            return
        v = model.kinematics.split(patch.cell_q)[1]
        least, point = self._lowest(-np.abs(v) @ np.abs(model.modes).max(axis=(1, 2)))
        if -least < 1e-3 * model.cell.size:
            return
        self._modes_checked, overlap = True, 1.0
        if judge and len(point):
            overlap = model.overlap(patch.cell_q[point][0], patch.states.fluctuations(point)[0])
        if (overlap := self._comm.allreduce(overlap, MPI.MIN)) < _LEAST_OVERLAP:
            self._doubt_modes(f"they overlap by {overlap:.2f}")

    def check_fit(self, load: float, critical: float | None, ends_leg: bool) -> None:
        """Warn if the most squeezed cell so far should have buckled in a wave that it cannot hold.

        That is judged where the specimen first buckles, and at the ends of legs before that.
        """
        if self._fit_checked:
            return
        least, point = self._most_squeezed()
        if fresh := least < self._least_stretch and critical is None:
            self._least_stretch = least
            self._squeezed = self._patch.cell_q[point] if len(point) else None
        if critical is not None or ends_leg:
            q, self._squeezed, self._fit_checked = self._squeezed, None, critical is not None
            w = self._patch.states.fluctuations(point) if fresh and len(point) else None
            fault = None if q is None else missed_pattern(self._model, q, w)
            for found in filter(None, self._comm.allgather(fault)):
                self._warnings.setdefault(
                    "cell",
                    f"by load {load:.6g} the microstructure buckles, where it is squeezed most, in "
                    f"a pattern that {_MISSED[found]}, so the result is too stiff there; use the "
                    "cell that fm.find_modes returns for this direction of loading",
                )

    def _most_squeezed(self) -> tuple[float, np.ndarray]:
        """As `_lowest` for the least stretch, but of a part that is large enough for a pattern.

        At the corner of a clamp the strain has no bound, in a spot that no wave fits into.
        """
        own = np.linalg.norm(self._F(), -2, (1, 2)), self._weights, self._labels
        stretches, weights, labels = np.hstack(self._comm.allgather(np.array(own)))
        if not len(labels):
            return np.inf, np.zeros(0, dtype=int)
        order = np.lexsort([labels, stretches])
        room = min(self._model.cell.area, _LARGEST_SPOT * weights.sum())
        chosen = order[weights[order].cumsum().searchsorted(room)]
        return stretches[chosen], np.flatnonzero(self._labels == labels[chosen])

    def _F(self) -> np.ndarray:
        H = self._model.kinematics.split(self._patch.cell_q)[0]
        return np.eye(H.shape[-1]) + H

    def _anywhere(self, found: bool | np.bool_) -> bool:
        return self._comm.allreduce(bool(found), MPI.LOR)

    def _lowest(self, scores: np.ndarray) -> tuple[float, np.ndarray]:
        """The lowest score of any rank, and its point as an array that is empty on the others."""
        least, rank = self._comm.allreduce(
            (scores.min(initial=np.inf), self._comm.rank), MPI.MINLOC
        )
        return least, np.argsort(scores)[: int(rank == self._comm.rank)]

    def _check_holes(self, load: float) -> None:
        """Holes close first where the pattern is largest, or the cell is squeezed most."""
        if "contact" in self._warnings and not self._may_crease():
            return
        model, patch, F = self._model, self._patch, self._F()
        v = model.kinematics.split(patch.cell_q)[1]
        scores = -np.linalg.norm(v, axis=1), np.linalg.det(F), np.linalg.norm(F, -2, (1, 2))
        points = np.unique(np.concatenate([self._lowest(score)[1] for score in scores]))
        closed, creased = [], False
        if len(points):
            q, w = patch.cell_q[points], patch.states.fluctuations(points)
            creased = self._may_crease() and self._creased(q, w)
            if model.kinematics.dimension == 3:
                # With a slope across its window, a cell would seem to pierce its own neighbours.
                q[:, model.kinematics.gradients[3:]] = 0
            if model.walls is None:
                shapes = zip(model.displacements(q, w), F[points], strict=True)
                crossed = [self._outline.crossing(u, model.cell.lattice, f) for u, f in shapes]
                closed = self._labels[points[crossed]].tolist()
            elif (touching := model.walls.touching(q, w)) is not None:
                closed = self._labels[
                    points[touching.states[touching.depth > MOST_OVERLAP]]
                ].tolist()
        if self._anywhere(creased):
            self._warnings["crease"] = crease_warning(load)
        if "contact" not in self._warnings and (closed := self._comm.allreduce(closed)):
            where = f" at Gauss point {min(closed)}"
            self._warnings["contact"] = contact_warning(
                model.contact, load, where, model.cell.dimension
            )

    def _may_crease(self) -> bool:
        return self._model.relaxes and "crease" not in self._warnings

    def _creased(self, q: np.ndarray, w: np.ndarray) -> bool:
        """Cells are judged as they are at their Gauss points, with no slope across a window."""
        model, kinematics = self._model, self._model.kinematics
        values = q[:, kinematics.values]
        shapes = model.displacements(kinematics.join(*kinematics.split(q)[:2], values=values), w)
        if not model.setting.graded:
            return self._walls.creased(shapes, values)
        for entries, shape, own in zip(q[:, kinematics.designed], shapes, values, strict=True):
            cell = replace(model.cell, mesh=model.cell.mesh_at(entries))
            u = shape - (cell.mesh.points - model.cell.mesh.points)
            if FreeWalls.of_cell(cell, model.laws, kinematics.given).creased(u[None], own[None]):
                return True
        return False

    def _doubt_modes(self, reason: str) -> None:
        self._warnings.setdefault(
            "modes",
            f'the modes do not match the cell\'s buckling modes ({reason}); try modes="auto"',
        )
