"""The simulations that the paper's figures rest on."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

from mpi4py import MPI

import fenics_micromorph as fm

SIZE, DIAMETER = 9.97, 8.67
RUBBER = fm.materials.bertoldi(c1=0.55, c2=0.3, bulk=55.0)
# Two legs end at the paper's two strains.
STRAINS = (0.02, 0.075)
LOAD = fm.compression(STRAINS)
SHOWN_RATIOS = (5, 12)
# The paper has a window of cells, modes that do not turn, and no contact.
Micromorphic = partial(fm.Micromorphic, kinematics="window", turning=False, contact=False)
ClosedForm = partial(fm.ClosedForm, turning=False)
FirstOrder = partial(fm.FirstOrder, contact=False)
DNS = partial(fm.DNS, contact=False)
Ensemble = partial(fm.Ensemble, contact=False)


@dataclass(frozen=True)
class Settings:
    """Element sizes are given as elements for each hole spacing."""

    ratios: tuple[int, ...]
    fineness: int
    shifts: int
    steps: tuple[int, int]
    square_fineness: int
    macro_study: tuple[int, ...]


FULL = Settings((4, 5, 6, 8, 12, 20), 20, 8, (4, 11), 10, (6, 12, 24, 48, 96))
QUICK = Settings((4, 5, 12), 10, 2, (1, 1), 3, (6, 12))


class Runs:
    """Results by name.

    Attributes:
        strips: By method and L/ℓ.
        at: The indices of the steps at the paper's two strains.
    """

    def __init__(self, folder: Path, settings: Settings) -> None:
        self._folder, self.settings = folder, settings
        self.at = [settings.steps[0] - 1, -1]
        self.strips: dict[tuple[str, int], fm.Result] = {}

    def solve_all(self) -> None:
        """Solve what is not stored yet."""
        settings = self.settings
        cell = _cell(settings.fineness)
        closed, micromorphic = ClosedForm(cell, RUBBER), Micromorphic(cell, RUBBER)
        methods = {
            "ensemble": (Ensemble(cell, RUBBER, shifts=settings.shifts), "uniform"),
            "closed-form": (closed, "uniform"),
            "closed-form, coarse": (closed, "coarse"),
            "micromorphic": (micromorphic, "uniform"),
            "micromorphic, coarse": (micromorphic, "coarse"),
            "moments": (Micromorphic(cell, RUBBER, "moments"), "uniform"),
        }
        for ratio in settings.ratios:
            for name, (model, mesh) in methods.items():
                strip = fm.strip(ratio * SIZE, mesh=mesh)
                self.strips[name, ratio] = self._solve(f"{name} {ratio}", model, strip)

        self.limit = self._solve(
            "first-order", FirstOrder(cell, RUBBER), fm.strip(12 * SIZE, mesh=2)
        )
        self.dns = self._solve("dns", DNS(cell, RUBBER), fm.strip(5 * SIZE))
        self.by_macro = {
            n: self._solve(f"macro mesh {n}", micromorphic, fm.strip(12 * SIZE, mesh=n))
            for n in settings.macro_study
        }

        cell = _cell(settings.square_fineness)
        square = (fm.rectangle(4 * SIZE, 4 * SIZE), fm.compression(0.075, shear=0.075), 1)
        self.square_dns = self._solve("square dns", DNS(cell, RUBBER), *square)
        ensemble = Ensemble(cell, RUBBER, shifts=settings.shifts)
        self.square_ensemble = self._solve("square ensemble", ensemble, *square)

    def _solve(self, name: str, model, specimen, load=LOAD, steps=None) -> fm.Result:
        if MPI.COMM_WORLD.rank == 0:
            print(name, flush=True)
        out = self._folder / name.replace(",", "").replace(" ", "-")
        steps = steps or self.settings.steps
        return fm.solve(model, specimen, load, steps, out=out, resume=True, progress=False)


def _cell(fineness: int):
    return fm.square_cell(SIZE, DIAMETER, mesh_size=SIZE / fineness)
