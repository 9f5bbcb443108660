"""The size of the pattern over a square specimen, resolved or homogenized."""

import numpy as np
from matplotlib.figure import Figure


def turns(result, holes, spacing):
    """The pattern around each hole at the last step: how far its junctions turn in alternation."""
    points, u = result.points / spacing, result.displacement[-1] / spacing
    nearest = np.rint(points).astype(int)
    arms = points - nearest
    core = np.linalg.norm(arms, axis=1) < 0.25
    junctions, arms, u = nearest[core] @ [holes + 1, 1], arms[core], u[core]

    def centred(values):
        means = [np.bincount(junctions, column) / np.bincount(junctions) for column in values.T]
        return values - np.transpose(means)[junctions]

    arms, moved = centred(arms), centred(arms + u)
    sine = np.bincount(junctions, arms[:, 0] * moved[:, 1] - arms[:, 1] * moved[:, 0])
    angles = np.arctan2(sine, np.bincount(junctions, (arms * moved).sum(axis=1)))
    angles = angles.reshape(holes + 1, -1) * (-1.0) ** np.indices((holes + 1,) * 2).sum(axis=0)
    return np.abs(angles[:-1, :-1] + angles[1:, :-1] + angles[:-1, 1:] + angles[1:, 1:]) / 4


def pattern(result, holes, spacing):
    """Places in hole spacings, and the size of the pattern there over that in the middle."""
    if not hasattr(result, "v"):
        points = np.indices((holes, holes)).reshape(2, -1).T + 0.5
        size = turns(result, holes, spacing).ravel()
    else:
        points, size = result.points / spacing, np.abs(result.v[-1, :, 0])
    return points, size / size[np.linalg.norm(points - holes / 2, axis=1).argmin()]


def draw(results, holes, spacing, picture):
    """The size of the pattern, relative to that in the middle."""
    figure = Figure(figsize=(0.8 + 3.4 * len(results), 3.6), layout="constrained")
    for axes, (name, result) in zip(figure.subplots(1, len(results)), results.items(), strict=True):
        points, size = pattern(result, holes, spacing)
        shown = axes.tripcolor(*points.T, size, shading="gouraud", vmin=0, vmax=2, cmap="magma")
        axes.set(title=name, aspect="equal", xlim=(0, holes), ylim=(0, holes), xlabel="X1 / ℓ")
    figure.colorbar(shown, label="pattern, over that in the middle")
    picture.parent.mkdir(exist_ok=True)
    figure.savefig(picture, dpi=110)
