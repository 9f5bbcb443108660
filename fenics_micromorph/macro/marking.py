"""Which edges of a macro mesh to halve, for a smaller error on few more elements."""

import numpy as np

from fenics_micromorph.geometry import shapes
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.specimens.specimen import periodic_classes
from fenics_micromorph.geometry.subdivision import closed, edge_axes, edge_lengths, halved

# The most that an edge shrinks from one mesh to the next. Beyond that, a guess is too rough.
_MOST = 4.0
# The share of the mean error that every element is taken to have, since some errors cause no jump.
_UNSEEN = 0.15
# An axis along which the state changes by this share of the most, in energy, is cut as often.
_ALIKE = 0.25


def shrinking(mesh: Mesh, errors: np.ndarray, sizes: np.ndarray, gain: float) -> np.ndarray:
    """By element, what its edges should be divided by for the error to fall by `gain`.

    That takes the fewest elements if all new ones have the same error.
    """
    # Corners and fronts keep the rate below the one for smooth fields, which is twice the degree.
    rate, d = 1 + mesh.degree, len(mesh.axes)
    errors = errors + (_UNSEEN * errors.sum() or 1.0) * sizes / sizes.sum()
    shares = (errors / errors.max()) ** (1 / (rate + d))
    for scale in np.geomspace(1.3, 100, 60):
        factors = np.clip(scale * shares, 1, _MOST)
        if (errors / factors**rate).sum() * gain <= errors.sum() or scale > 2 * _MOST:
            break
    return factors


def splits_for(
    mesh: Mesh, periodic: bool, factors: np.ndarray, slopes: np.ndarray | None = None
) -> tuple[list[np.ndarray], Mesh]:
    """The rounds of `Specimen.splits` that shrink each element by its factor, and their mesh.

    Args:
        mesh: The present mesh.
        periodic: Whether its sides are.
        factors: By element.
        slopes: See `Roughness.slopes`. By default all axes are cut alike.
    """
    lengths, splits = edge_lengths(mesh), []
    if mesh.shape in shapes.SIMPLICES or slopes is None:
        wanted = (lengths.max(axis=1) / factors)[:, None]
    else:
        # A cut runs through the whole mesh, so it is spared along the axes of little change.
        axes = edge_axes(mesh.shape)
        along = slopes @ (axes[:, None] == axes) + 1e-300
        wanted = lengths / factors[:, None] ** np.minimum(
            along / along.max(axis=1, keepdims=True) / _ALIKE, 1
        )
    # Halving an edge that is hardly too long would cost much more than was asked.
    while (marked := edge_lengths(mesh) > 1.25 * wanted).any():
        splits.append(closed(mesh, marked, periodic_classes(mesh, periodic)))
        finer = halved(mesh, splits[-1])
        mesh, wanted = finer.mesh, wanted[finer.parents]
    return splits, mesh
