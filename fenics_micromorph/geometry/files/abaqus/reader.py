"""The blocks of an Abaqus deck: its elements by group, and its boundaries."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fenics_micromorph.geometry.files.abaqus.constraints import tied_nodes
from fenics_micromorph.geometry.files.abaqus.deck import cards, shown
from fenics_micromorph.geometry.files.abaqus.model import Members, Model
from fenics_micromorph.geometry.files.abaqus.numbering import Numbered
from fenics_micromorph.geometry.files.abaqus.parts import Part
from fenics_micromorph.geometry.files.abaqus.sections import Groups, by_traits
from fenics_micromorph.geometry.files.abaqus.surfaces import add_surfaces
from fenics_micromorph.geometry.files.contents import Block, Contents

_ENTITY = re.compile(r"(Line|Surface|Volume)\d+")  # Gmsh makes such a set for each entity


def read(text: str, folder: Path) -> Contents:
    """Return the points and elements of an Abaqus deck. Its sets and surfaces become groups."""
    deck = cards(text, folder)
    model = Model(deck)
    mesh = Numbered(model)
    add_surfaces(model, mesh)
    found: dict[tuple[str, str | None], list[list[int]]] = defaultdict(list)
    groups: Groups = defaultdict(list)
    for kind, name, members in _named_sets(model.instances, mesh):
        if kind != "elset":
            # It keeps its name even if nothing of it lies on the solid.
            found.setdefault(("nodes", name), [])
        for label, face in members:
            if kind == "elset":
                groups[label].append(name)
            elif not face:
                found["nodes", name].append([mesh.index[label]])
            else:
                for shape, nodes in mesh.facets(label, face):
                    found[shape, name].append(nodes)
    groups = {k: [n for n in own if not _ENTITY.fullmatch(n)] or own for k, own in groups.items()}
    groups, points = by_traits(deck, model, mesh, groups), mesh.points
    for label, (kind, nodes) in mesh.elements.items():
        if kind == "line3" and min(nodes) >= 0:
            # Abaqus puts the middle node second, and meshio last.
            middle = np.linalg.norm(points[nodes] - points[nodes].mean(axis=0), axis=1).argmin()
            nodes = [*nodes[:middle], *nodes[middle + 1 :], nodes[middle]]
        for group in dict.fromkeys(groups.get(label, [""])):
            found[kind, group or None].append(nodes)
    # The last entry keeps a node that is not defined at -1.
    first = np.append(tied_nodes(deck, model, mesh), -1)
    return points, [Block(kind, first[rows], name) for (kind, name), rows in found.items()]


def _named_sets(parts: dict[str, Part], mesh: Numbered) -> Iterator[tuple[str, str, Members]]:
    """Yield the kind, name and members of the sets that are materials or boundaries."""
    sections = any(part.sections for part in parts.values())
    uses = Counter(key for part in parts.values() for key in part.names)
    for owner, part in parts.items():
        sets: dict[tuple[str, str], Members] = {}
        for (kind, key), listed in part.sets.items():
            sets[kind, key] = []
            for (own, number), face in listed:
                label, of_elements = (own or owner, number), kind == "elset" or face != 0
                if label in (mesh.elements if of_elements else mesh.index):
                    sets[kind, key].append((label, face))
                elif number not in parts.get(label[0], Part()).elements or not of_elements:
                    raise ValueError(f"the set {key!r} lists {number}, which is not defined")
        for (kind, key), members in sets.items():
            name = part.names.get((kind, key))
            if kind == "elset" and key in part.sections:
                material = shown(part.sections[key].options.get("material", "solid"))
                yield kind, name or material, members
                continue
            # A set of CAE lists both nodes and elements, whether it is a region or an edge.
            own_body = [mesh.body[k] for k, _ in sets.get(("elset", key), []) if k in mesh.body]
            covered = {n for _, nodes in own_body for n in nodes}
            nodes = {mesh.index[label] for label, _ in sets.get(("nset", key), [])}
            if kind == "elset" and (sections or not covered <= (nodes or covered)):
                members = [m for m in members if m[0] not in mesh.body]
            if name and not (kind == "nset" and covered and covered <= nodes):
                shared = owner and uses[kind, key] > 1 and not (kind == "elset" and covered)
                yield kind, f"{owner}.{name}" if shared else name, members
