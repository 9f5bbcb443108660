"""Find which symmetries Ψ has, by solving the cell at a state and at its images."""

import itertools

import numpy as np

from fenics_micromorph.micro.newton import CellSolver

# Of more candidates than this, only those are solved that the others do not settle.
_AT_ONCE = 8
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
    mirrored = [kinematics.mirrored(signs, flip) for flip in flips for signs in mirrors]
    candidates = np.unique(mirrored, axis=0)[::-1].astype(int)
    # A strong pattern shows up near-symmetries. Little strain keeps w from buckling.
    sizes = np.random.default_rng(0).uniform(0.5, 1, (modes, 1 + d)) / np.sqrt(modes or 1)
    H = _STRAIN[:d, :d]
    probe = kinematics.join(H, 0.05 * sizes[:, 0], 0.03 * sizes[:, 1:], -0.003) / solver.units

    def solved(changes: np.ndarray, q: np.ndarray) -> np.ndarray | None:
        """The matrices at changed states, changed back and scaled."""
        start = solver.rest[np.zeros(len(q), dtype=int)]
        cells, status, _ = solver.reach(start, changes * q, 1e-12)
        signs = np.pad(changes / scales, ((0, 0), (0, 1)), constant_values=1)
        return None if status.any() else cells.condensed * signs[:, :, None] * signs[:, None]

    group, left, first = candidates[:1], candidates[1:], None
    while first is None or len(left):
        tried = left if len(left) <= _AT_ONCE else _independent(group, left)
        changes, q = tried, np.tile(probe, (len(tried), 1))
        if first is None:
            unpatterned = kinematics.join(H, values=probe[kinematics.values])
            changes, q = np.vstack([group, group, tried]), np.vstack([probe, unpatterned, q])
        if (matrices := solved(changes, q)) is None:
            return candidates[:1], False
        if first is None:
            (first, plain), matrices = matrices[:2], matrices[2:]
        equal = np.ones(len(tried), dtype=bool)
        for part in (np.s_[..., -1:, :-1], np.s_[..., :-1, :-1]):
            gaps = np.abs(matrices - first)[part].max(axis=(1, 2))
            equal &= gaps < tolerance * np.abs(first[part]).max()
        group = _generated(group, tried[equal])
        # A change that fails still fails when a symmetry follows it.
        judged = np.vstack([group, *(group * change for change in tried[~equal])])
        left = left[~_among(left, judged)]
    return candidates[_among(candidates, group)], all(
        np.abs(values[..., kinematics.modal]).max(initial=0) < tolerance * np.abs(values).max()
        for values in (plain[-1, :-1], plain[kinematics.strains, :-1])
    )


def _among(rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    return (rows[:, None] == others).all(axis=2).any(axis=1)


def _generated(group: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """All products of a group of sign changes with further ones."""
    for change in changes:
        group = np.unique(np.vstack([group, group * change]), axis=0)
    return group


def _independent(group: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """Some changes, whose products with each other and with the group give them all."""
    chosen = []
    while len(changes := changes[~_among(changes, group)]):
        chosen.append(changes[0])
        group = _generated(group, changes[:1])
    return np.array(chosen)
