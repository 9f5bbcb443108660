"""The skeleton's solver, against dense algebra."""

import numpy as np
import pytest
from support import mismatch

from fenics_micromorph.kernel.frontal import Frontal


def grid(shape, width):
    """Blocks that share `width` unknowns at each corner, and their centres."""
    numbers = np.arange(np.prod(np.add(shape, 1))).reshape(np.add(shape, 1))
    corners = np.lib.stride_tricks.sliding_window_view(numbers, (2,) * len(shape))
    unknowns = corners.reshape(np.prod(shape), -1, 1) * width + np.arange(width)
    return unknowns.reshape(len(unknowns), -1), np.argwhere(np.ones(shape)).astype(float)


def filled(frontal, leaves, size, random):
    """Give it random positive matrices, and return their sum."""
    whole = np.zeros((size + 1, size + 1))
    for values, rows in zip(frontal.values, leaves, strict=True):
        roots = random.normal(size=(*rows.shape, rows.shape[1] + 2))
        matrices = roots @ roots.mT
        np.add.at(whole, (rows[:, :, None], rows[:, None]), matrices)
        batch, lane = np.divmod(np.arange(len(rows)), values.shape[2])
        values[batch, :, lane] = matrices[:, *np.tril_indices(rows.shape[1])]
    return whole[:-1, :-1]


@pytest.mark.parametrize(
    ("shape", "width"), [((1, 1), 1), ((9, 7), 5), ((40, 1), 2), ((4, 3, 5), 3), ((2, 2), 170)]
)
@pytest.mark.parametrize("share", [0, 0.1, 1])
def test_it_eliminates_all_but_the_kept_unknowns(shape, width, share):
    random, (blocks, centres) = np.random.default_rng(0), grid(shape, width)
    size = blocks.max() + 1
    # Some rows are held, some are tied to others, and springs join distant ones.
    blocks[random.random(blocks.shape) < 0.05] = -1
    blocks[0, 1] = blocks[0, 0]
    leaves = [blocks, random.integers(size, size=(11, 2))]
    sites = [np.arange(len(blocks)), random.integers(len(blocks), size=11)]
    frontal = Frontal(leaves, sites, centres, random.random(size) < share)
    matrix = filled(frontal, leaves, size, random)[np.ix_(frontal.order, frontal.order)]
    n, expected = frontal.pivots, random.normal(size=len(matrix))
    assert frontal.factorise()
    left = matrix[n:, n:] - matrix[n:, :n] @ np.linalg.solve(matrix[:n, :n], matrix[:n, n:])
    assert np.abs(np.tril(frontal.remainder() - left)).max(initial=0) < 1e-9
    x = matrix @ expected
    frontal.forward(x)
    x[n:] = np.linalg.solve(left, x[n:])
    frontal.backward(x)
    assert mismatch(x, expected) < 1e-10


def test_a_rank_may_have_nothing():
    nothing = [np.zeros((0, 2), dtype=int)], [np.zeros(0, dtype=int)], np.zeros((0, 2))
    frontal = Frontal(*nothing, np.ones(3, dtype=bool))
    assert frontal.factorise() and not len(frontal.order) and not len(frontal.remainder())


def test_it_tells_when_the_lowest_eigenvalue_passes_zero():
    blocks, centres = grid((6, 5), 3)
    size = blocks.max() + 1
    leaves, sites = [blocks, np.arange(size)[:, None]], [np.arange(30), np.arange(size) % 30]
    frontal = Frontal(leaves, sites, centres, np.zeros(size, dtype=bool))
    lowest = np.linalg.eigvalsh(filled(frontal, leaves, size, np.random.default_rng(0)))[0]
    for change, positive in (1 - 1e-8, True), (2e-8, False), (-2e-8, True):
        frontal.values[1] -= change * lowest
        assert frontal.factorise() == positive


@pytest.mark.parametrize("shift", [15.0, 40.0])
def test_it_counts_negative_eigenvalues_and_still_condenses(shift):
    blocks, centres = grid((5, 4), 11)
    size, random = blocks.max() + 1, np.random.default_rng(1)
    leaves, sites = [blocks, np.arange(size)[:, None]], [np.arange(20), np.arange(size) % 20]
    frontal = Frontal(leaves, sites, centres, random.random(size) < 0.1)
    matrix = filled(frontal, leaves, size, random)[np.ix_(frontal.order, frontal.order)]
    frontal.values[1] -= shift
    matrix, n = matrix - shift * np.eye(size), frontal.pivots
    assert frontal.negatives() == (np.linalg.eigvalsh(matrix[:n, :n]) < 0).sum() > 0
    left = matrix[n:, n:] - matrix[n:, :n] @ np.linalg.solve(matrix[:n, :n], matrix[:n, n:])
    assert mismatch(np.tril(frontal.remainder()), np.tril(left)) < 1e-7


@pytest.mark.parametrize("share", [0, 0.3])
def test_extra_matrices_are_added_where_there_is_room(share):
    random, (blocks, centres) = np.random.default_rng(1), grid((7, 6), 3)
    size, room = blocks.max() + 1, random.integers(blocks.max(), size=(5, 4))
    sites = [np.arange(len(blocks)), np.zeros(len(room), dtype=int)]
    frontal = Frontal([blocks, room], sites, centres, random.random(size) < share, empty=1)
    matrix = np.pad(filled(frontal, [blocks], size, random), (0, 1))
    rows, places = np.vstack([room, blocks[::5, :4]]), np.append(frontal.order.argsort(), -1)
    rows[0, 0], rows[1, 0] = -1, rows[1, 1]
    roots = random.normal(size=(*rows.shape, 4))
    np.add.at(matrix, (rows[:, :, None], rows[:, None]), roots @ roots.mT)
    for far in ([0, frontal.pivots // 2 + 9], [0, size]):
        assert not frontal.take_extras(np.array([far]), np.ones((1, 2, 2)))
    assert frontal.take_extras(places[rows], roots @ roots.mT) and frontal.factorise()
    matrix, n = matrix[np.ix_(frontal.order, frontal.order)], frontal.pivots
    x = matrix[:, :n] @ np.ones(n)
    frontal.forward(x)
    x[n:] = 0
    frontal.backward(x)
    assert mismatch(x[:n], np.ones(n)) < 1e-10
    left = matrix[n:, n:] - matrix[n:, :n] @ np.linalg.solve(matrix[:n, :n], matrix[:n, n:])
    assert np.tril(frontal.remainder()) == pytest.approx(np.tril(left), abs=1e-9)
