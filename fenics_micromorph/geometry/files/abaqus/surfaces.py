"""A deck's surfaces: faces of elements, nodes, and what is made of other surfaces."""

import re

import numpy as np

from fenics_micromorph.common.errors import InputError
from fenics_micromorph.geometry.files.abaqus.deck import Card, key, shown
from fenics_micromorph.geometry.files.abaqus.model import Members, Model
from fenics_micromorph.geometry.files.abaqus.numbering import Numbered
from fenics_micromorph.geometry.files.abaqus.parts import Label
from fenics_micromorph.geometry.files.decoding import real

# The sides of a sheet, and the ends of a line.
_NO_OUTLINE = ("spos", "sneg", "end1", "end2")


def add_surfaces(model: Model, mesh: Numbered) -> None:
    """Add each part's surfaces to its sets. The assembly is last, as it may use the others'."""
    for owner, part in sorted(model.instances.items(), key=lambda item: not item[0]):
        for card in part.surfaces:
            members = _Surface(model, mesh, owner, card).members()
            part.extend("surface", card.needed("name"), members, "internal" in card.options)


class _Surface:
    """One *SURFACE, of an instance or of the assembly."""

    def __init__(self, model: Model, mesh: Numbered, owner: str, card: Card) -> None:
        self._model, self._mesh, self._owner, self._card = model, mesh, owner, card
        self._rows = list(filter(None, card.rows()))

    def members(self) -> Members:
        card = self._card
        if "combine" in card.options:
            return self._combined()
        if "crop" in card.options:
            return self._cropped()
        if card.says("type", "node"):
            return [member for row in self._rows for member in self._of("nset", row[0])]
        if card.says("type", "element", default="element"):
            return [face for row in self._rows or [[""]] for face in self._faces(*row[:2])]
        # Analytical surfaces and cuts through the solid are no part of its outline.
        return []

    def _of(self, kind: str, word: str) -> Members:
        found = self._model.members(self._model.instances[self._owner], kind, word)
        return [((own or self._owner, number), face) for (own, number), face in found]

    def _faces(self, elements: str, face: str = "") -> Members:
        """With no elements it takes all, and with no face their free ones."""
        if elements:
            labels = [label for label, _ in self._of("elset", elements)]
        else:
            labels = [label for label in self._mesh.body if self._owner in ("", label[0])]
        if key(face) in ("", "edge"):
            return [(label, k) for label in labels for k in self._free(label)]
        if re.fullmatch("[se][1-6]", key(face)):
            return [(label, int(key(face)[1])) for label in labels]
        if key(face) not in _NO_OUTLINE:
            raise self._refusal(f"names the face {face}, which is not read: list faces S1 to S6")
        return []

    def _free(self, label: Label) -> list[int]:
        # An element that is not of the solid stays listed, so that one that is undefined is seen.
        return self._mesh.free_faces(label) if label in self._mesh.body else [1]

    def _combined(self) -> Members:
        parts = [self._of("surface", word) for row in self._rows for word in row if word]
        if self._card.says("combine", "union"):
            return [member for part in parts for member in part]
        shared = self._card.says("combine", "intersection")
        if len(parts) != 2 or not (shared or self._card.says("combine", "difference")):
            raise self._refusal("must be a UNION, or the INTERSECTION or DIFFERENCE of two")
        second = set(parts[1])
        return [member for member in parts[0] if (member in second) == shared]

    def _cropped(self) -> Members:
        """The faces that have a node in a box."""
        if self._owner or len(self._rows) != 2:
            raise self._refusal(
                "is cropped within a part, by a turned box or by none, which is not read: "
                "list its faces"
            )
        corners = np.reshape([*map(real, self._rows[1]), *[0.0] * 6][:6], (2, 3))
        mesh = self._mesh
        slack = 1e-9 * np.ptp(mesh.points, axis=0).max()
        inside = (mesh.points >= corners.min(0) - slack) & (mesh.points <= corners.max(0) + slack)
        within = inside[:, : mesh.dimension].all(axis=1)
        whole = self._of("surface", self._rows[0][0])
        return [member for member in whole if within[mesh.nodes_of(*member)].any()]

    def _refusal(self, fault: str) -> InputError:
        return InputError(f"its surface {shown(self._card.needed('name'))!r} {fault}")
