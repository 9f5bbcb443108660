"""Find which symmetries Ψ has, by solving the cell at a state and at its images."""

import itertools

import numpy as np

from fenics_micromorph.micro.newton import CONVERGED, CellSolver


def find_symmetries(
    solver: CellSolver, scales: np.ndarray, tolerance: float
) -> tuple[np.ndarray, bool]:
    """Test mirrors and changes of the modes' signs.

    Args:
        solver: The cell.
        scales: The factors that give all entries of q about the same stiffness.
        tolerance: The relative mismatch of stress and tangent that still counts as equal.

    Returns:
        The sign changes of q that leave Ψ as it is, as rows; and whether v = 0 is an equilibrium
        under any H.
    """
    modes = len(solver.space.modes)
    flips = (
        itertools.product((1, -1), repeat=modes) if modes <= 3 else [(1,) * modes, (-1,) * modes]
    )
    candidates = np.array(
        [
            [1, x * y, x * y, 1, *np.outer(flip, [1, x, y]).ravel()]
            for flip in flips
            for x, y in itertools.product((1, -1), repeat=2)
        ]
    )
    candidates = np.unique(candidates, axis=0)[::-1]
    # A strong pattern shows up near-symmetries. Little strain keeps w from buckling.
    pattern = np.random.default_rng(0).uniform(0.5, 1, 3 * modes) * np.tile(
        [0.05, 0.03, 0.03], modes
    )
    probe = np.concatenate([[-0.002, 0.012, 0.005, -0.004], pattern / np.sqrt(modes or 1)])
    probe /= solver.units
    q = np.vstack([candidates * probe, probe * (np.arange(len(probe)) < 4)])
    cells, status, _ = solver.reach(solver.rest[np.zeros(len(q), dtype=int)], q, 1e-12)
    if (status != CONVERGED).any():
        return candidates[:1], False

    signs = np.vstack([candidates, candidates[0]]) / scales
    stress = cells.condensed[:, -1, :-1] * signs
    tangent = cells.condensed[:, :-1, :-1] * signs[:, :, None] * signs[:, None]
    equal = np.ones(len(candidates), dtype=bool)
    for values in (stress[:-1], tangent[:-1].reshape(len(candidates), -1)):
        equal &= np.abs(values - values[0]).max(axis=1) < tolerance * np.abs(values[0]).max()
    unpatterned = all(
        np.abs(values[..., 4:]).max(initial=0) < tolerance * np.abs(values).max()
        for values in (stress[-1], tangent[-1, :4])
    )
    return candidates[equal], unpatterned
