"""Find which symmetries Ψ has, by solving the cell at a state and at its images."""

import itertools

import numpy as np

from fenics_micromorph.micro.newton import CONVERGED, CellSolver

_STRAIN = np.array([[-0.002, 0.012, 0.007], [0.005, -0.004, 0.009], [0.003, 0.006, -0.003]])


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
    kinematics = solver.kinematics
    modes, d = kinematics.modes, kinematics.dimension
    flips = (
        itertools.product((1, -1), repeat=modes) if modes <= 3 else [(1,) * modes, (-1,) * modes]
    )
    mirrors = list(itertools.product((1, -1), repeat=d))
    changes = [kinematics.mirrored(signs, flip) for flip in flips for signs in mirrors]
    candidates = np.unique(changes, axis=0)[::-1].astype(int)
    # A strong pattern shows up near-symmetries. Little strain keeps w from buckling.
    sizes = np.random.default_rng(0).uniform(0.5, 1, (modes, 1 + d)) / np.sqrt(modes or 1)
    H = _STRAIN[:d, :d]
    probe = kinematics.join(H, 0.05 * sizes[:, 0], 0.03 * sizes[:, 1:], -0.003) / solver.units
    q = np.vstack([candidates * probe, kinematics.join(H, pressure=kinematics.pressure_of(probe))])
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
        np.abs(values[..., kinematics.modal]).max(initial=0) < tolerance * np.abs(values).max()
        for values in (stress[-1], tangent[-1, kinematics.strains])
    )
    return candidates[equal], unpatterned
