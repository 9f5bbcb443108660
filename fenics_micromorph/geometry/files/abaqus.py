"""Abaqus input files.

meshio reads a part once however many instances it has, drops surfaces, and refuses most plane
elements, such as CPE4. gmsh does not read the format.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from copy import deepcopy
from pathlib import Path

import numpy as np

from fenics_micromorph.common.errors import InputError
from fenics_micromorph.geometry.files.abaqus_deck import Card, cards
from fenics_micromorph.geometry.files.abaqus_parts import Label, Part
from fenics_micromorph.geometry.files.contents import Block, Contents
from fenics_micromorph.geometry.files.element_kinds import FACETS, dimension_of, shape_of

type Model = dict[str, Part]  # the instances by name, and the assembly by an empty one
type Element = tuple[str, list[int]]

_GENERATORS = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy", "system")
_ENTITY = re.compile(r"(Line|Surface|Volume)\d+")  # Gmsh makes such a set for each entity
# The vertices of the faces S1, S2, ...
_FACES: dict[str, list[tuple[int, ...]]] = {
    "triangle": [(0, 1), (1, 2), (2, 0), (2, 0)],  # S4 is that of a collapsed quadrilateral
    "quad": [(0, 1), (1, 2), (2, 3), (3, 0)],
    "tetra": [(0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)],
    "hexahedron": [
        (0, 1, 2, 3),
        (4, 7, 6, 5),
        (0, 4, 5, 1),
        (1, 5, 6, 2),
        (2, 6, 7, 3),
        (3, 7, 4, 0),
    ],
}


def read(text: str, folder: Path) -> Contents:
    """Return the points and elements of an Abaqus deck. Its sets and surfaces become groups."""
    model = _model(cards(text, folder))
    labels = [(name, number) for name, part in model.items() for number in part.nodes]
    index = {label: i for i, label in enumerate(labels)}
    points = np.array([model[name].nodes[number] for name, number in labels]).reshape(-1, 3)
    elements = {
        (name, number): (kind, [index.get((name, node), -1) for node in nodes])
        for name, part in model.items()
        for number, (kind, nodes) in part.elements.items()
        if kind
    }
    found: dict[tuple[str, str | None], list[list[int]]] = defaultdict(list)
    groups = defaultdict(list)
    dimension = max([2, *map(dimension_of, {kind for kind, _ in elements.values()})])
    for kind, name, members in _named_sets(model, index, elements, dimension):
        for label, face in members:
            if kind == "elset":
                groups[label].append(name)
            elif not face:
                found["nodes", name].append([index[label]])
            elif dimension_of(elements[label][0]) == dimension:
                shape, nodes = _facet(elements[label], face)
                found[shape, name].append(nodes)
    for label, (kind, nodes) in elements.items():
        if kind == "line3" and min(nodes) >= 0:
            # Abaqus puts the middle node second, and meshio last.
            middle = np.linalg.norm(points[nodes] - points[nodes].mean(axis=0), axis=1).argmin()
            nodes = [*nodes[:middle], *nodes[middle + 1 :], nodes[middle]]
        names = [name for name in groups[label] if not _ENTITY.fullmatch(name)] or groups[label]
        for group in dict.fromkeys(names or [""]):
            found[kind, group or None].append(nodes)
    return points, [Block(kind, np.array(rows), name) for (kind, name), rows in found.items()]


def _model(deck: list[Card]) -> Model:
    model, parts = {"": Part()}, dict[str, Part]()
    part, placing, ends = model[""], list[list[str]](), Counter[str]()
    for card in deck:
        if card.keyword.removeprefix("end ") in ("part", "instance", "assembly"):
            ends[card.keyword.removeprefix("end ")] += -1 if card.keyword.startswith("end") else 1
        if card.keyword == "part":
            part = parts[card.needed("name").lower()] = Part()
        elif card.keyword == "instance":
            if card.needed("part").lower() not in parts:
                raise ValueError(f"the part {card.options['part']!r} is not defined")
            part = model[card.needed("name").lower()] = deepcopy(
                parts[card.options["part"].lower()]
            )
            placing = card.rows()
        elif card.keyword in ("end part", "end instance"):
            part.move(placing)
            part, placing = model[""], []
        elif card.keyword == "node":
            part.add_nodes(card)
        elif card.keyword == "element":
            part.add_elements(card)
        elif card.keyword in ("nset", "elset", "surface"):
            _add_set(card, part, model)
        elif card.keyword.endswith(" section") and "elset" in card.options:
            part.sections[card.options["elset"].lower()] = card.options.get("material", "solid")
        elif card.keyword in _GENERATORS and card.lines:
            raise InputError(
                f"it places nodes or elements with *{card.keyword.upper()}, which is not read: "
                "write them out, as Abaqus/CAE does"
            )
    if unended := [name for name, depth in ends.items() if depth > 0]:
        raise InputError(f"it is truncated: *End {unended[0].title()} is missing")
    return model if len(model) > 1 else model | parts


def _add_set(card: Card, part: Part, model: Model) -> None:
    kind, instance = card.keyword, card.options.get("instance", "").lower()

    def members(kind: str, word: str) -> list[Label]:
        """Return what a number or a set's name stands for. An instance's name may precede it."""
        owner, word = instance, word.lower()
        if (kind, word) not in part.sets and word.rpartition(".")[0] in model.keys() - {""}:
            owner, _, word = word.rpartition(".")
        if word.isdigit():
            return [(owner, int(word))]
        source = model.get(owner, Part()) if owner else part
        if (kind, word) not in source.sets:
            raise ValueError(f"the set {word!r} is not defined")
        return [(own or owner, number) for (own, number), _ in source.sets[kind, word]]

    found: list[tuple[Label, int]] = []
    for row in filter(None, card.rows()):
        if kind == "surface":
            form, face = card.options.get("type", "element").lower(), row[-1].upper()
            if form == "node":
                found += [(label, 0) for label in members("nset", row[0])]
            elif form == "element" and re.fullmatch("[SE][1-6]", face) and len(row) > 1:
                found += [(label, int(face[1])) for label in members("elset", row[0])]
        elif "generate" in card.options:
            first, last, step = map(int, [*row, "1"][:3])
            source = model.get(instance, Part()) if instance else part
            span, known = (
                range(first, last + 1, step),
                source.nodes if kind == "nset" else source.elements,
            )
            found += [((instance, number), 0) for number in known if number in span]
        else:
            found += [(label, 0) for word in filter(None, row) for label in members(kind, word)]
    if kind == "nset" and "elset" in card.options:
        for owner, number in members("elset", card.options["elset"]):
            source = model.get(owner, Part()) if owner else part
            found += [((owner, node), 0) for node in source.elements.get(number, ("", []))[1]]
    name = card.needed("name" if kind == "surface" else kind)
    part.extend(kind, name, found, "internal" in card.options)


def _named_sets(
    model: Model, index: dict[Label, int], elements: dict[Label, Element], dimension: int
) -> Iterator[tuple[str, str, list[tuple[Label, int]]]]:
    """Yield the kind, name and members of the sets that are materials or boundaries."""
    sections = any(part.sections for part in model.values())
    uses = Counter(key for part in model.values() for key in part.names)
    for owner, part in model.items():
        sets: dict[tuple[str, str], list[tuple[Label, int]]] = {}
        for (kind, key), listed in part.sets.items():
            sets[kind, key] = []
            for (own, number), face in listed:
                label, of_elements = (own or owner, number), kind == "elset" or face > 0
                if label in (elements if of_elements else index):
                    sets[kind, key].append((label, face))
                elif number not in model.get(label[0], Part()).elements or not of_elements:
                    raise ValueError(f"the set {key!r} lists {number}, which is not defined")
        for (kind, key), members in sets.items():
            name = part.names.get((kind, key))
            if kind == "elset" and key in part.sections:
                yield kind, name or part.sections[key], members
                continue
            # A set of CAE lists both nodes and elements, whether it is a region or an edge.
            faces = [elements[label] for label, _ in sets.get(("elset", key), [])]
            covered = {
                n for shape, nodes in faces if dimension_of(shape) == dimension for n in nodes
            }
            nodes = {index[label] for label, _ in sets.get(("nset", key), [])}
            if kind == "elset" and (sections or not covered <= (nodes or covered)):
                members = [m for m in members if dimension_of(elements[m[0]][0]) < dimension]
            if name and not (kind == "nset" and covered and covered <= nodes):
                shared = owner and uses[kind, key] > 1 and not (kind == "elset" and covered)
                yield kind, f"{owner}.{name}" if shared else name, members


def _facet(element: Element, face: int) -> Element:
    """Return the edge or the face that has a number. Solids that are not read give any face."""
    kind, nodes = element
    faces = _FACES.get(shape_of(kind), [(0, 1, 2)] * 5)
    if face > len(faces):
        raise ValueError(f"a surface names the face {face} of a {kind} element")
    return FACETS[len(faces[0])], [nodes[i] for i in faces[face - 1]]
