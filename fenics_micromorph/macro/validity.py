"""When a homogenized result is converged, but beyond its model."""

from mpi4py import MPI

import numpy as np

from fenics_micromorph.errors import place
from fenics_micromorph.geometry.walls import Outline
from fenics_micromorph.macro.problem import MacroProblem
from fenics_micromorph.macro.scale import scale_warning

_LEAST_OVERLAP = 0.9
# As a share of that at rest.
_LEAST_GRADIENT_STIFFNESS = 0.05


class Validity:
    """Watches a macro problem, and adds to a simulation's warnings. All methods are collective."""

    def __init__(self, problem: MacroProblem, warnings: dict[str, str]) -> None:
        self._problem, self._model, self._warnings = problem, problem.model, warnings
        self._outline = Outline(self._model.cell.mesh)
        self._modes_checked = not (self._model.kinematics.modes and self._model.relaxes)
        self._fit_checked = not (self._model.relaxes and self._model.cell.layout.curves)
        self._least_stretch = 1.0
        self._squeezed: np.ndarray | None = None
        if message := scale_warning(self._model.cell, problem.boundary, problem.area):
            warnings["scale"] = message

    def extremes(self, q: np.ndarray) -> np.ndarray:
        """The Gauss point with the largest pattern, and the two that are squeezed most."""
        H, v, _ = self._model.kinematics.split(q)
        F = np.eye(H.shape[-1]) + H
        scores = -np.linalg.norm(v, axis=1), np.linalg.det(F), np.linalg.norm(F, -2, (1, 2))
        return np.argmin(scores, axis=1)

    def check(self, load: float, labels: np.ndarray, q: np.ndarray, w: np.ndarray) -> None:
        """Judge a step, given the labels and the cells' own states at its `extremes`."""
        self._check_holes(load, labels, q, w)
        self._check_gradient_stiffness(load)
        self._check_ellipticity()
        self._check_shear_stiffness(load)
        if self._model.kinematics.modes and self._anywhere(self._problem.states.ever_branched):
            self._doubt_modes("it buckles in a pattern outside them")

    def check_onset(self, judge: bool = True) -> None:
        """Warn if w has to supply much of the pattern while that is still small.

        A resumed run has judged the pattern that it starts with.
        """
        problem, model = self._problem, self._model
        if self._modes_checked:
            return
        v = model.kinematics.split(problem.cell_q)[1]
        sizes = np.abs(v) @ np.abs(model.modes).max(axis=(1, 2))
        largest, rank = problem.comm.allreduce(
            (sizes.max(initial=0), problem.comm.rank), MPI.MAXLOC
        )
        if largest < 1e-3 * model.cell.size:
            return
        self._modes_checked, overlap = True, 1.0
        if judge and rank == problem.comm.rank:
            point = sizes.argmax(keepdims=True)
            overlap = model.overlap(problem.cell_q[point][0], problem.states.fluctuations(point)[0])
        if (overlap := problem.comm.bcast(overlap, rank)) < _LEAST_OVERLAP:
            self._doubt_modes(f"they overlap by {overlap:.2f}")

    def check_fit(self, load: float, critical: float | None, ends_leg: bool) -> None:
        """Warn if the most squeezed cell so far should have buckled in a wave that it cannot hold.

        That is judged where the specimen first buckles, and at the ends of legs before that.
        """
        problem, model = self._problem, self._model
        if self._fit_checked:
            return
        H = model.kinematics.split(problem.cell_q)[0]
        stretches = np.linalg.norm(np.eye(H.shape[-1]) + H, -2, (1, 2))
        least, rank = problem.comm.allreduce(
            (stretches.min(initial=1), problem.comm.rank), MPI.MINLOC
        )
        if least < self._least_stretch and critical is None:
            self._least_stretch, self._squeezed = least, None
            if rank == problem.comm.rank:
                point = stretches.argmin(keepdims=True)
                self._squeezed = problem.cell_q[point]
        if critical is not None or ends_leg:
            q, self._squeezed, self._fit_checked = self._squeezed, None, critical is not None
            if self._anywhere(q is not None and model.misses_pattern(q)):
                self._warnings.setdefault(
                    "cell",
                    f"by load {load:.6g} the microstructure buckles in a pattern that does not fit "
                    "the cell, so the result is too stiff; use the cell that fm.find_modes returns "
                    "for this direction of loading",
                )

    def check_rollers(self, v: np.ndarray) -> None:
        """Warn if the pattern reaches a roller that was given no `pattern`."""
        sizes = np.linalg.norm(v, axis=1)
        for name, nodes in self._problem.boundary.silent_rollers().items():
            if sizes[nodes].max() > max(0.1 * sizes.max(), 1e-3 * self._model.cell.size):
                self._warnings.setdefault(
                    "roller",
                    f"the pattern reaches the roller on {name!r}, and is left free there. That is "
                    "right for an edge through the holes' centres. A roller on a solid edge holds "
                    'the pattern, and is far stiffer: give pattern="clamped" or pattern="free"',
                )

    def _anywhere(self, found: bool | np.bool_) -> bool:
        return self._problem.comm.allreduce(bool(found), MPI.LOR)

    def _check_holes(self, load: float, labels: np.ndarray, q: np.ndarray, w: np.ndarray) -> None:
        model = self._model
        for i in np.unique(labels, return_index=True)[1]:
            F = np.eye(model.kinematics.dimension) + model.kinematics.split(q[i])[0]
            if "contact" not in self._warnings and self._outline.crossing(
                model.displacements(q[i, None], w[i, None])[0], model.cell.lattice, F
            ):
                self._warnings["contact"] = (
                    f"a hole has closed at Gauss point {labels[i]} by load {load:.6g}; "
                    "with no self-contact, the results mean nothing from there on"
                )

    def _check_gradient_stiffness(self, load: float) -> None:
        """Without stiffness against ∇v, the pattern can ripple from node to node."""
        problem, kinematics = self._problem, self._model.kinematics
        tangents = problem.responses.tangent, self._model.solver.rest.condensed
        slopes, soft = kinematics.gradients[kinematics.dimension :].T, False
        for along in slopes[1:2] if problem.mesh.shape == "interval" else slopes:
            now, at_rest = (np.linalg.eigvalsh(A[:, along[:, None], along]) for A in tangents)
            soft |= bool((now[:, :1] < _LEAST_GRADIENT_STIFFNESS * at_rest[:, :1]).any())
        if self._anywhere(soft):
            cure = 'try kinematics="point"' if kinematics.windowed else "check it with fm.DNS"
            self._warnings.setdefault(
                "gradient",
                f"by load {load:.6g} a cell has lost its stiffness against ∇v, "
                f"so the result may depend on the macro mesh; {cure}",
            )

    def _check_ellipticity(self) -> None:
        losses = list(filter(None, self._problem.comm.allgather(self._problem.lost_ellipticity)))
        if losses:
            load, label, position = min(losses, key=lambda loss: (abs(loss[0]), loss[1]))
            self._warnings.setdefault(
                "ellipticity",
                f"by load {load:.6g} Gauss point {label}, X = {place(position)}, has lost "
                "ellipticity: bands or kinks may form there, and they follow the macro mesh; "
                "check the result on a finer one, or with fm.DNS",
            )

    def _check_shear_stiffness(self, load: float) -> None:
        """A strip that is held sideways could hide a kink."""
        problem, shear = self._problem, self._model.kinematics.gradients[0, 1]
        soft = (problem.responses.tangent[:, shear, shear] <= 0).any()
        if self._anywhere(problem.held_sideways and soft):
            self._warnings.setdefault(
                "shear",
                f"by load {load:.6g} the strip may kink sideways, which "
                'orthogonality="moments" does not follow on a strip; use "mode", or a DNS',
            )

    def _doubt_modes(self, reason: str) -> None:
        self._warnings.setdefault(
            "modes",
            f'the modes do not match the cell\'s buckling modes ({reason}); try modes="auto"',
        )
