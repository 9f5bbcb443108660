"""Whether a load stays short of every pattern, which is far quicker to tell than what that is."""

import numpy as np

from fenics_micromorph.bloch import zone
from fenics_micromorph.bloch.cell_path import CellPath, State
from fenics_micromorph.element.law import Law
from fenics_micromorph.geometry.cells.cell import Cell
from fenics_micromorph.geometry.cells.from_shapes import primitive_cell
from fenics_micromorph.loads.loading import Loading

# The longest change of strain between two tests, and how often a step may be halved.
_STRIDE, _HALVINGS = 0.02, 3
# A path's rate is found a little ahead, and a load need not exist past its end.
_SHORT_OF = 0.999


def stays_unbuckled(cell: Cell, laws: list[Law], loading: Loading) -> bool:
    """Whether a cell with no modes resists every wave, all along the path of a uniform load."""
    # In the plane the primitive cell would have another mesh, and buckle at another load.
    cell = primitive_cell(cell) if cell.dimension == 3 else cell
    path, waves = CellPath(cell, laws, loading), zone.tried_waves(cell.dimension)[1:]

    def resists(state: State) -> bool:
        path.bloch.load(state.q, state.cell.w[0])
        H = path.kinematics.split(state.q)[0]
        alike = zone.representatives(waves, cell, laws, lambda Q: zone.keeps(Q, H))
        return not any(path.bloch.below(sorted({*alike.values()}), 0.0))

    for sense in (1, -1):
        state, ends = path.rest, sense * path.sense * _SHORT_OF * _turns(loading)
        for end in np.sort(ends[ends > 0]):
            while (left := end - sense * state.load) > 1e-9 * end:
                pace = np.abs(state.rate * path.kinematics.units).max()
                step = sense * left / max(np.ceil(left * pace / _STRIDE), 1)
                trials = (path.move(state, state.load + step / 2**k) for k in range(_HALVINGS + 1))
                if (trial := next(filter(None, trials), None)) is None or not resists(trial):
                    return False
                state = trial
    return True


def _turns(loading: Loading) -> np.ndarray:
    """The furthest loads, and those between them at which a given number turns back."""
    loads = loading.samples(np.array([0.0, *loading.path]))
    levels = [*loading.strains.values(), *loading.stresses.values(), *loading.given.values()]
    senses = np.sign(np.diff([[level(t) for t in loads] for level in levels]))
    return np.append(loads[[0, -1]], loads[1:-1][np.diff(senses).any(axis=0)])
