"""The waves on one state of a cell: which kinds there are, and how many bands are sought."""

import math

from mpi4py import MPI

import numpy as np

from fenics_micromorph.bloch.analysis import long_wave_margin
from fenics_micromorph.bloch.antiplane import AntiplanePencil, has_antiplane_waves
from fenics_micromorph.bloch.folding import FoldedWaves, repeating_part
from fenics_micromorph.bloch.pencil import Pencil, Unstable
from fenics_micromorph.bloch.spectrum import is_wide
from fenics_micromorph.common.errors import InputError
from fenics_micromorph.geometry import lattices, voids
from fenics_micromorph.geometry.cells.cell import Cell
from fenics_micromorph.micro.model import CellModel
from fenics_micromorph.micro.newton import Cells

MOST_BANDS = 200
# The widest gap of a lattice of holes lies above three bands for each hole, or above six.
_PER_HOLE = 8


def waves_of(
    model: CellModel, state: Cells, densities: np.ndarray, bands: int | None, comm: MPI.Comm
) -> tuple[FoldedWaves, FoldedWaves | None]:
    """The waves of a solved cell, and any along X3 up to the same frequency; or `Unstable`."""
    part = repeating_part(model, state.w[0])
    copies = round(model.cell.area / part.area)

    def pencils[P: Pencil](kind: type[P]) -> tuple[P, P]:
        whole = kind(model, state.q[0], state.w[0], densities)
        return whole, whole if copies == 1 else kind(model, state.q[0], state.w[0], densities, part)

    bands = bands or copies * _default_bands(part)
    check_state(model, state, bands)
    whole, own = pencils(Pencil)
    waves = FoldedWaves(whole, own, bands, static_fields(model, state, own.nodes), comm)
    if not has_antiplane_waves(model):
        return waves, None
    whole, own = pencils(AntiplanePencil)
    # With one component in place of two, half as many bands mostly reach as high.
    count, most = math.ceil(bands / copies / 2), len(own.ties.sources)
    while True:
        antiplane = FoldedWaves(whole, own, copies * min(count, most), own.statics(), comm)
        if antiplane.ceiling >= waves.ceiling or count >= most:
            return waves, antiplane
        # The number of bands grows as the square of the frequency.
        count = math.ceil(count * (waves.ceiling / antiplane.ceiling) ** 2)


def common_gaps(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The rows (low, high) that lie in a gap of both."""
    low, high = (
        np.maximum.outer(first[:, 0], second[:, 0]),
        np.minimum.outer(first[:, 1], second[:, 1]),
    )
    return np.stack([low, high], axis=-1)[is_wide(low, high)]


def _default_bands(cell: Cell) -> int:
    """So many for each closed hole or inclusion, or if it has none, for each period."""
    mesh, lattice = cell.mesh, cell.lattice
    facets = np.vstack([voids.wall_facets(mesh, lattice), voids.border_facets(mesh)])
    walls = voids.enclosures(mesh, lattice, cell.periodicity, facets)
    periods = round(cell.area / lattices.area(cell.layout.primitive))
    holes = sum(not len(wall.runs) for wall in walls) or max(periods, 1)
    if _PER_HOLE * holes > MOST_BANDS:
        raise InputError(
            f"the loaded cell repeats only after {holes} holes, which have too many bands: "
            f"give a smaller cell, or bands={MOST_BANDS} or fewer to search only the lowest"
        )
    return min(_PER_HOLE * holes, cell.dimension * cell.periodicity.shape[1])


def check_state(model: CellModel, state: Cells, bands: int) -> None:
    """Refuse too many bands, and raise `Unstable` with a wave of zero if very long ones grow."""
    if bands > model.meshed.whole.size:
        raise InputError(f"the cell's mesh has only {model.meshed.whole.size} bands")
    changes, strains = _uniform_changes(model, state), model.kinematics.strains
    tangent = changes @ state.condensed[0, :-1, :-1] @ changes.T
    if long_wave_margin(tangent, model.solver.rest.condensed[0][strains, strains]) < -1e-6:
        raise Unstable(np.zeros(model.cell.dimension))


def static_fields(
    model: CellModel, state: Cells, nodes: np.ndarray | slice = slice(None)
) -> np.ndarray:
    """The fields of uniform strains and of translations at some nodes, as columns."""
    changes, d = _uniform_changes(model, state), model.cell.dimension
    strained = model.displacements(changes, changes @ state.steps[0, :-1])[:, nodes]
    fields = np.vstack([strained, np.eye(d)[:, None].repeat(strained.shape[1], axis=1)])
    return fields.reshape(len(fields), -1).T


def _uniform_changes(model: CellModel, state: Cells) -> np.ndarray:
    """dq/dH as rows. The amplitudes follow a long wave, as w does."""
    kinematics, tangent = model.kinematics, state.condensed[0]
    changes, v = np.eye(kinematics.size)[kinematics.strains], kinematics.amplitudes
    changes[:, v] = -tangent[kinematics.strains, v] @ np.linalg.pinv(tangent[np.ix_(v, v)])
    return changes
