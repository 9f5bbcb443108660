"""A deck's constraints: join what is tied node to node, and warn of those that are left out."""

from collections.abc import Iterator
from functools import cached_property
from itertools import combinations

import numpy as np
import scipy

from fenics_micromorph.common.errors import warn
from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.files import left_out
from fenics_micromorph.geometry.files.abaqus.deck import Card
from fenics_micromorph.geometry.files.abaqus.keywords import LEFT_OUT
from fenics_micromorph.geometry.files.abaqus.model import Model
from fenics_micromorph.geometry.files.abaqus.numbering import Numbered
from fenics_micromorph.geometry.files.decoding import real

_SAME, _ACROSS = 1e-6, 1e-3  # as shares of the mesh's size

type _Term = tuple[np.ndarray, int, float]  # the solid's nodes, a direction and a coefficient


def tied_nodes(deck: list[Card], model: Model, mesh: Numbered) -> np.ndarray:
    """Return for each node the first one that it is tied to. Warn of every other constraint."""
    solid, pairs = _Solid(model, mesh), [np.empty((0, 2), dtype=int)]
    lost = {card.keyword for card in deck if _changes_the_solid(card)}
    equations: list[list[_Term]] = []
    for owner, part in model.instances.items():
        for card in part.constraints:
            try:
                if card.keyword == "equation":
                    equations += solid.equations(owner, card)
                else:
                    pairs += [solid.matched(owner, row) for row in card.rows() or [[]]]
            except (ValueError, LookupError):
                lost.add(card.keyword)
    # Periodic ties are loads, as are those that then drive single nodes of the cell.
    others = [terms for terms in equations if not solid.is_periodic(terms)]
    if any(len(terms) > 1 or len(others) == len(equations) for terms in others):
        lost.add("equation")
    left_out.constraints(f"*{keyword.upper()}" for keyword in lost)
    first = elements.components(len(mesh.points), np.vstack(pairs))
    if any(card.keyword in ("contact", "contact pair") for card in deck) and solid.touches(first):
        warn(
            "the file's contact is left out, and parts that touch node to node may be joined as "
            "one solid. Leave a gap between them, and their walls will push on each other"
        )
    return first


def _changes_the_solid(card: Card) -> bool:
    if card.keyword == "initial conditions":
        return card.says("type", "stress") or card.says("type", "plasticstrain")
    return card.keyword in LEFT_OUT or (card.keyword == "contact pair" and "tied" in card.options)


class _Solid:
    """The nodes of the body, which constraints refer to."""

    def __init__(self, model: Model, mesh: Numbered) -> None:
        self._model, self._mesh = model, mesh
        self._points = mesh.points[:, : mesh.dimension]

    @cached_property
    def _used(self) -> np.ndarray:
        nodes = [node for _, own in self._mesh.body.values() for node in own]
        return np.isin(np.arange(len(self._points)), nodes)

    @cached_property
    def _tolerance(self) -> float:
        return _SAME * np.ptp(self._points[self._used], axis=0).max()

    @cached_property
    def _spans(self) -> np.ndarray:
        """The normals of the convex hull, each over the body's width along it."""
        points = self._points[self._used]
        try:
            hull = scipy.spatial.ConvexHull(points)
        except scipy.spatial.QhullError:
            return np.zeros_like(points[:1])
        normals = np.unique(hull.equations[:, :-1].round(9), axis=0)
        return normals / np.ptp(points[hull.vertices] @ normals.T, axis=0)[:, None]

    def _nodes(self, owner: str, kind: str, word: str) -> np.ndarray:
        found = []
        for (own, number), face in self._model.members(self._model.instances[owner], kind, word):
            found += self._mesh.nodes_of((own or owner, number), face)
        nodes = np.unique(np.array(found, dtype=int))
        return nodes[self._used[nodes]]

    def matched(self, owner: str, surfaces: list[str]) -> np.ndarray:
        """Return the pairs of nodes of two surfaces, or raise `ValueError` if those differ."""
        a, b = sorted((self._nodes(owner, "surface", word) for word in surfaces), key=len)
        if not len(a):
            raise ValueError("a surface is not on the solid")
        gaps, nearest = scipy.spatial.KDTree(self._points[b]).query(self._points[a])
        if gaps.max() > self._tolerance:
            raise ValueError("the surfaces have different nodes")
        return np.column_stack([a, b[nearest]])

    def equations(self, owner: str, card: Card) -> Iterator[list[_Term]]:
        """Yield each equation's terms on the solid, if it has any."""
        words = [word for row in card.rows() for word in row if word]
        place = 0
        while place < len(words):
            start, place = place + 1, place + 1 + 3 * max(int(words[place]), 0)
            terms = [
                (self._nodes(owner, "nset", words[i]), int(words[i + 1]), real(words[i + 2]))
                for i in range(start, place, 3)
            ]
            if terms := [term for term in terms if len(term[0])]:
                yield terms

    def is_periodic(self, terms: list[_Term]) -> bool:
        """Tell whether an equation sets a displacement against that across the whole body."""
        return any(
            i == j and c * d < 0 and np.abs(self._spans @ gap).max() > 1 - _ACROSS
            for (a, i, c), (b, j, d) in combinations(terms, 2)
            for gap in [self._points[a].mean(axis=0) - self._points[b].mean(axis=0)]
        )

    def touches(self, first: np.ndarray) -> bool:
        """Tell whether some nodes lie at the same place, and are not tied."""
        if not self._used.any():
            return False
        points = self._points[np.unique(first[self._used])]
        return bool(scipy.spatial.KDTree(points).query_pairs(self._tolerance))
