"""The result of a run, the same on every rank."""

import os
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from fenics_micromorph.errors import InputError
from fenics_micromorph.micro.models import split_stress
from fenics_micromorph.output.surfaces import Panel

_MOST_FRAMES = 100
Location = str | os.PathLike[str]


class Result:
    """The requested steps of a run. Arrays have one row for each step, unless they are points.

    An array that the method does not produce raises `AttributeError`. Pictures are drawn by rank 0
    alone, so every rank may ask for them.

    Attributes:
        summary: The contents of `summary.json`.
    """

    def __init__(
        self,
        geometry: dict[str, np.ndarray],
        steps: list[dict[str, np.ndarray]],
        summary: dict[str, Any],
        draws: bool = MPI.COMM_WORLD.rank == 0,
    ) -> None:
        self._geometry, self._steps, self.summary = geometry, steps, summary
        self._draws = draws

    def __repr__(self) -> str:
        last = (
            f", stress {self.stress[-1]:.6g} at strain {self.strain[-1]:.6g}" if self._steps else ""
        )
        return f"<Result: {self._name}, {len(self._steps)} steps{last}>"

    @property
    def _name(self) -> str:
        return self.summary["method"]["name"]

    def _series(self, name: str) -> np.ndarray:
        return np.array([self._pick(step, name) for step in self._steps])

    def _pick(self, arrays: dict[str, np.ndarray], name: str) -> np.ndarray:
        if name not in arrays:
            raise AttributeError(f"a result of the method {self._name!r} has no {name}")
        return arrays[name]

    @property
    def load(self) -> np.ndarray:
        """The value of the load path."""
        return self._series("load")

    @property
    def strain(self) -> np.ndarray:
        """The nominal strain along X2, positive in compression."""
        return self._series("strain")

    @property
    def stress(self) -> np.ndarray:
        """The nominal stress, the mean of P22, negative in compression."""
        return self._series("stress")

    @property
    def amplitude(self) -> np.ndarray:
        """The largest |v|; the largest σ of an ensemble; an estimate of it for one DNS."""
        return self._series("amplitude")

    @property
    def reactions(self) -> dict[str, np.ndarray]:
        """By boundary, the force of its support for each unit of thickness, shape (steps, 2)."""
        names = self._geometry["supports"].tolist()
        forces = self._series("reactions").reshape(-1, len(names), 2)
        return {name: forces[:, i] for i, name in enumerate(names)}

    @property
    def critical_load(self) -> float | None:
        """The load at which the specimen first buckled, or None if it did not."""
        return self.summary["critical_load"]

    @property
    def critical_strain(self) -> float | None:
        """The nominal strain at the critical load."""
        return self.summary["critical_strain"]

    @property
    def points(self) -> np.ndarray:
        """The nodes, or an ensemble's sample points, shape (points, 2)."""
        return self._geometry["points"]

    @property
    def elements(self) -> np.ndarray:
        """The mesh on `points`, as rows of their indices in Basix's order."""
        return self._geometry["elements"]

    @property
    def displacement(self) -> np.ndarray:
        """v0, the resolved u, or an ensemble's mean ū, shape (steps, points, 2)."""
        return self._series("displacement")

    @property
    def v(self) -> np.ndarray:
        """The modes' amplitudes, shape (steps, points, modes)."""
        return self._series("v")

    @property
    def gauss_points(self) -> np.ndarray:
        """Where the cells are, shape (Gauss points, 2)."""
        return self._pick(self._geometry, "gauss_points")

    @property
    def energy_density(self) -> np.ndarray:
        """Ψ, shape (steps, Gauss points)."""
        return self._series("energy_density")

    @property
    def P1(self) -> np.ndarray:
        """∂Ψ/∂H, shape (steps, Gauss points, 2, 2)."""
        return split_stress(self._series("stresses"))[0]

    @property
    def P2(self) -> np.ndarray:
        """∂Ψ/∂v, shape (steps, Gauss points, modes)."""
        return split_stress(self._series("stresses"))[1]

    @property
    def P3(self) -> np.ndarray:
        """∂Ψ/∂∇v, shape (steps, Gauss points, modes, 2)."""
        return split_stress(self._series("stresses"))[2]

    @property
    def spread(self) -> np.ndarray:
        """The standard deviation of the stress over an ensemble."""
        return self._series("spread")

    @property
    def deviation(self) -> np.ndarray:
        """An ensemble's σ, the mean of ‖u − ū‖, shape (steps, points)."""
        return self._series("deviation")

    @property
    def shifts(self) -> np.ndarray:
        """The shifts ζ of the realisations that an ensemble solved, shape (realisations, 2)."""
        return self._pick(self._geometry, "shifts")

    @property
    def realisations(self) -> np.ndarray:
        """Their displacements, shape (steps, realisations, points, 2)."""
        return self._series("realisations")

    @property
    def mode(self) -> np.ndarray:
        """(u − ū)/σ for the first realisation, shape (steps, points, 2). It is 0 where σ is."""
        deviation = self.deviation[..., None]
        resolved = deviation > 1e-6 * deviation.max(axis=1, keepdims=True)
        fluctuation = self.realisations[:, 0] - self.displacement
        return np.divide(fluctuation, deviation, out=np.zeros_like(fluctuation), where=resolved)

    def plot(self, path: Location) -> None:
        """Draw stress against strain, beside the last step's v0 and v_k over the height."""
        self._frame(-1)
        if self._draws:
            from fenics_micromorph.output.pictures.curves import draw_curves

            draw_curves(Path(path), self._name, self._geometry, self._steps, self.critical_strain)

    def plot_fields(self, path: Location, *, step: int = -1) -> None:
        """Draw the deformed mesh of a step, coloured by ‖v0‖, each v_k, P22 and the energy."""
        frame = self._frame(step)
        if self._draws:
            from fenics_micromorph.output.pictures.fields import draw_fields

            draw_fields(Path(path), self._name, frame)

    def plot_cells(self, path: Location, *, step: int = -1) -> None:
        """Draw up to seven deformed cells of a homogenized result, from along the height."""
        frame = self._frame(step)
        if "kept_cells" not in frame:
            raise InputError(f"a result of the method {self._name!r} has no cells to draw")
        if self._draws:
            from fenics_micromorph.output.pictures.cells import draw_cells

            draw_cells(Path(path), self._name, frame)

    def plot_microstructure(
        self, path: Location, *, step: int = -1, beside: "Result | None" = None
    ) -> None:
        """Draw the deformed microstructure over the whole specimen.

        Args:
            path: The picture. Its ending gives its format.
            step: An index into the steps.
            beside: Another result, drawn on the same scale at the nearest point of its load path.
        """
        panels = self._panels([step], beside)
        if self._draws:
            from fenics_micromorph.output.pictures.specimens import draw_specimens

            draw_specimens(Path(path), panels)

    def animate(self, path: Location, *, beside: "Result | None" = None) -> None:
        """Write `plot_microstructure` as a GIF over the steps, or over 100 evenly spaced ones."""
        stride = len(self._steps) // (_MOST_FRAMES + 1) + 1
        panels = self._panels([*range(len(self._steps))[::-stride]][::-1] or [0], beside)
        if self._draws:
            from fenics_micromorph.output.pictures.specimens import animate_specimens

            animate_specimens(Path(path), panels)

    def _frame(self, step: int) -> dict[str, np.ndarray]:
        """All arrays of one step, with those that no step changes."""
        number = len(self._steps)
        if not isinstance(step, int | np.integer) or not -number <= step < number:
            raise InputError(f"step = {step!r} must be an index into the result's {number} steps")
        return self._geometry | self._steps[step]

    def _panels(self, steps: list[int], beside: "Result | None") -> list[Panel]:
        if not isinstance(beside, Result | None):
            raise InputError(f"beside = {beside!r} must be a result")
        shown = [(self, steps)]
        for result in filter(None, (self, beside)):
            if "deviation" in result._frame(steps[0] if result is self else -1):
                raise InputError("an ensemble has no one microstructure to draw")
        if beside is not None:
            gaps = np.abs(travelled(self.load)[steps, None] - travelled(beside.load))
            shown.append((beside, gaps.argmin(axis=1).tolist()))
        return [Panel(r._name, r._geometry, [r._steps[i] for i in indices]) for r, indices in shown]


def travelled(loads: np.ndarray) -> np.ndarray:
    """The distance of each load along the path from rest."""
    return np.cumsum(np.abs(np.diff(loads, prepend=0.0)))
