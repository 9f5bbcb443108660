"""Gather a deck's keywords into instances, with their sets."""

from collections import Counter
from contextlib import suppress
from copy import deepcopy

from fenics_micromorph.common.errors import InputError
from fenics_micromorph.geometry.files.abaqus.deck import Card, key
from fenics_micromorph.geometry.files.abaqus.keywords import GENERATORS, SECTIONS
from fenics_micromorph.geometry.files.abaqus.parts import Label, Part

type Members = list[tuple[Label, int]]
type _Waiting = list[tuple[Card, list[int]]]


class Model:
    """What a deck defines.

    Attributes:
        instances: By their keys, and the assembly by an empty one.
    """

    def __init__(self, deck: list[Card]) -> None:
        self.instances, self._assembly = {"": Part()}, ""
        # Sets wait for the end of their part, since they may come before their members.
        parts: dict[str, Part] = {}
        outer: _Waiting = []
        part, waiting, placing, ends = self.instances[""], outer, list[list[str]](), Counter[str]()
        for card in deck:
            if (block := card.keyword.removeprefix("end ")) in ("part", "instance", "assembly"):
                ends[block] += 1 if block == card.keyword else -1
            if card.keyword == "assembly":
                self._assembly = key(card.options.get("name", ""))
            elif card.keyword == "part":
                part, waiting = Part(), []
                parts[key(card.needed("name"))] = part
            elif card.keyword == "instance":
                if key(card.needed("part")) not in parts:
                    raise ValueError(f"the part {card.options['part']!r} is not defined")
                part, waiting, placing = deepcopy(parts[key(card.options["part"])]), [], card.rows()
                self.instances[key(card.needed("name"))] = part
            elif card.keyword in ("end part", "end instance") and waiting is not outer:
                part.move(placing)
                self._finish(part, waiting)
                part, waiting, placing = self.instances[""], outer, []
            else:
                _take(card, part, waiting)
        if unended := [name for name, depth in ends.items() if depth > 0]:
            raise InputError(f"it is truncated: *End {unended[0].title()} is missing")
        if len(self.instances) == 1:
            self.instances |= parts
        self._finish(self.instances[""], outer)

    def members(self, part: Part, kind: str, word: str, instance: str = "") -> Members:
        """Return what a number or a set's label stands for. An instance's label may precede it."""
        owner, name = instance, key(word)
        if (kind, name) not in part.sets:
            if name.rpartition(".")[0] not in self.instances:
                name = name.removeprefix(f"{self._assembly}.")
            if (head := name.rpartition(".")[0]) and head in self.instances:
                owner, name = head, name.removeprefix(f"{head}.")
        if name.isdigit() and not word.endswith('"'):
            return [((owner, int(name)), 0)]
        sets = self._owner(part, owner).sets
        if (kind, name) not in sets:
            raise ValueError(f"the set {name!r} is not defined")
        return [((own or owner, number), face) for (own, number), face in sets[kind, name]]

    def _owner(self, part: Part, instance: str) -> Part:
        if instance and instance not in self.instances:
            raise ValueError(f"the instance {instance!r} is not defined")
        return self.instances[instance] if instance else part

    def _finish(self, part: Part, waiting: _Waiting) -> None:
        """Make a part's sets in their order, and then what refers to them."""
        for card, numbers in waiting:
            kind, internal = card.keyword, "internal" in card.options
            if kind in ("nset", "elset"):
                part.extend(kind, card.needed(kind), self._set(card, part), internal)
            elif (own := "nset" if kind == "node" else "elset") in card.options:
                part.extend(own, card.needed(own), [(("", n), 0) for n in numbers])
        for name, card in part.sections.items():
            if ("elset", name) not in part.sets:
                # It may be an instance's set. Programs also write sections for empty sets.
                with suppress(ValueError):
                    part.sets["elset", name] = self.members(part, "elset", card.options["elset"])

    def _set(self, card: Card, part: Part) -> Members:
        kind, instance = card.keyword, key(card.options.get("instance", ""))
        found: Members = []
        for row in filter(None, card.rows()):
            if "generate" not in card.options:
                for word in filter(None, row):
                    found += self.members(part, kind, word, instance)
                continue
            first, last, step = (int(word or 0) for word in [*row, "", ""][:3])
            if last < first or step < 0:
                raise ValueError(f"the set {card.needed(kind)!r} runs from {first} back to {last}")
            source, span = self._owner(part, instance), range(first, last + 1, step or 1)
            known = source.nodes if kind == "nset" else source.elements
            few, many = (span, known) if len(span) < len(known) else (known, span)
            found += [((instance, number), 0) for number in few if number in many]
        if kind == "nset" and "elset" in card.options:
            for (owner, number), _ in self.members(part, "elset", card.needed("elset"), instance):
                nodes = self._owner(part, owner).elements.get(number, ("", []))[1]
                found += [((owner, node), 0) for node in nodes]
        return found


def _take(card: Card, part: Part, waiting: _Waiting) -> None:
    if card.keyword == "node":
        waiting.append((card, part.add_nodes(card)))
    elif card.keyword == "element":
        waiting.append((card, part.add_elements(card)))
    elif card.keyword in ("nset", "elset"):
        waiting.append((card, []))
    elif card.keyword == "surface":
        part.surfaces.append(card)
    elif card.keyword in SECTIONS and "elset" in card.options:
        part.sections[key(card.options["elset"])] = card
    elif card.keyword in ("tie", "equation"):
        part.constraints.append(card)
    # With no data, *SYSTEM returns to the global axes.
    elif card.keyword in GENERATORS and (card.keyword != "system" or any(card.rows())):
        raise InputError(
            f"it places nodes or elements with *{card.keyword.upper()}, which is not read: "
            "write them out, as Abaqus/CAE does"
        )
