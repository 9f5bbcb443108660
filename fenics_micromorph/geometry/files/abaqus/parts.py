"""The nodes, elements and sets of one part of an Abaqus model."""

import re
from dataclasses import dataclass, field

import numpy as np
import scipy

from fenics_micromorph.common.errors import InputError, warn
from fenics_micromorph.geometry.files import left_out
from fenics_micromorph.geometry.files.abaqus.deck import Card, key, shown
from fenics_micromorph.geometry.files.decoding import real
from fenics_micromorph.geometry.files.element_kinds import kind_of

type Label = tuple[str, int]  # an instance's name, which is empty for the part itself, and a number

_PLANE = re.compile(r"(?:CPEG?|CPS|CAX|[DA]C2D|DCAX|[MR]3D|SFM3D|STRI|D?S)([34689])5?[A-Z]*5?")
_LINE = re.compile(r"(?:T[23]D|R2D|RB[23]D|DC1D)[23][A-Z]*|B[23][123][A-Z]*")
_SOLID = re.compile(r"[DA]?C3D(\d+).*")
_SOLIDS = {4: "tetra", 10: "tetra", 6: "wedge", 15: "wedge", 5: "pyramid"}
_NO_BODY = re.compile(r"MASS|ROTARYI|SPRING.|DASHPOT.|CONN[23]D2")


@dataclass
class Part:
    """What a part, an instance or the assembly defines. Labels are held as their keys.

    Attributes:
        nodes: The positions, by number.
        elements: The kind and the nodes, by number. A kind is empty if it has no extent.
        types: Abaqus's name for the kind of each element, by number.
        sets: By "nset", "elset" or "surface" and by name, the members with their faces or 0.
        names: The names as they were first written. Internal sets have none.
        sections: That of each element set that has one.
        surfaces: Each *Surface, which becomes a set once the mesh is known.
        constraints: Each *Tie and *Equation.
    """

    nodes: dict[int, list[float]] = field(default_factory=dict)
    elements: dict[int, tuple[str, list[int]]] = field(default_factory=dict)
    types: dict[int, str] = field(default_factory=dict)
    sets: dict[tuple[str, str], list[tuple[Label, int]]] = field(default_factory=dict)
    names: dict[tuple[str, str], str] = field(default_factory=dict)
    sections: dict[str, Card] = field(default_factory=dict)
    surfaces: list[Card] = field(default_factory=list)
    constraints: list[Card] = field(default_factory=list)

    def add_nodes(self, card: Card) -> list[int]:
        """Take in a *Node, and return its numbers."""
        if not card.says("system", "rectangular", default="r"):
            raise InputError("its nodes are not in rectangular coordinates")
        numbers, moved = [], []
        for row in filter(None, card.rows()):
            numbers.append(int(row[0]))
            point = [*map(real, row[1:4]), 0.0, 0.0, 0.0][:3]
            if self.nodes.get(numbers[-1], point) != point:
                moved.append(row[0])
            self.nodes[numbers[-1]] = point
        if moved:
            warn(
                f"the file gives some nodes twice ({left_out.listed(moved, quoted=False)}), at "
                "different places. As in Abaqus, the last place holds"
            )
        return numbers

    def add_elements(self, card: Card) -> list[int]:
        """Take in an *Element, and return its numbers."""
        name, numbers, row = key(card.needed("type")).upper(), [], list[int]()
        shape, width = _shape(name)
        for line, fields in zip(card.lines, card.rows(), strict=True):
            row += map(int, fields)
            if not row or (len(row) <= width and line.endswith(",")):
                continue
            if len(row) - 1 not in ((2, 3) if shape == "line" else (width or len(row) - 1,)):
                raise ValueError(f"the {name} element {row[0]} has {len(row) - 1} nodes")
            element = _element(shape, row[1:])
            if self.elements.setdefault(row[0], element) != element:
                raise ValueError(f"two different elements have the number {row[0]}")
            numbers.append(row[0])
            row = []
        if row:
            raise ValueError(f"the element {row[0]} lacks nodes")
        self.types |= dict.fromkeys(numbers, name)
        return numbers

    def extend(
        self, kind: str, name: str, members: list[tuple[Label, int]], internal: bool = False
    ) -> None:
        """Add members to a set."""
        self.sets.setdefault((kind, key(name)), []).extend(members)
        if not internal:
            self.names.setdefault((kind, key(name)), shown(name))

    def move(self, rows: list[list[str]]) -> None:
        """Shift an instance, and then turn it about an axis through two points."""
        points = np.array(list(self.nodes.values())).reshape(-1, 3)
        for row in rows:
            values = np.array([real(value) for value in row])
            if len(values) <= 3:
                points = points + np.pad(values, (0, 3 - len(values)))
            elif len(values) == 7 and (length := np.linalg.norm(values[3:6] - values[:3])):
                axis = (values[3:6] - values[:3]) / length
                turn = scipy.spatial.transform.Rotation.from_rotvec(values[6] * axis, degrees=True)
                points = values[:3] + turn.apply(points - values[:3])
            else:
                raise ValueError("an instance has no valid translation or rotation")
        self.nodes = dict(zip(self.nodes, points.tolist(), strict=True))


def _shape(name: str) -> tuple[str, int]:
    """Return the shape of a type of element, and its number of nodes if that is fixed."""
    if match := _PLANE.fullmatch(name):
        return "triangle" if match[1] in "36" else "quad", int(match[1])
    if match := _SOLID.fullmatch(name):
        return _SOLIDS.get(int(match[1]), "hexahedron"), int(match[1])
    if _LINE.fullmatch(name):
        return "line", 0
    if _NO_BODY.fullmatch(name):
        return "", 0
    raise InputError(
        f"its elements of type {name} are no plane triangles or quadrilaterals, and no solids"
    )


def _element(shape: str, nodes: list[int]) -> tuple[str, list[int]]:
    if shape == "quad" and nodes[2] == nodes[3]:  # collapsed, which is how Abaqus mixes shapes
        shape, nodes = "triangle", nodes[:3] + nodes[4:6] + nodes[7:8]
    return kind_of(shape, len(nodes)), nodes
