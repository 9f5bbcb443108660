"""The sections of a Gmsh file as streams of numbers, and the entities that hold its groups."""

import numpy as np

from fenics_micromorph.common.errors import InputError
from fenics_micromorph.geometry.files.contents import whole

type Entity = tuple[int, int]  # a dimension and a number


def section(data: bytes, name: str) -> bytes:
    """Return what lies between $name and $Endname."""
    parts = [part.partition(f"$End{name}".encode()) for part in data.split(f"${name}\n".encode())]
    if len(parts) < 2 or not parts[1][1]:
        raise ValueError(f"${name} or $End{name} is missing")
    if name in ("Nodes", "Elements") and any(part[0] != parts[1][0] for part in parts[2:]):
        raise InputError(f"it has several ${name} sections: open it in Gmsh, and save it as one")
    return parts[1][0]


class Numbers:
    """The numbers of one section, handed out in order."""

    def __init__(self, data: bytes, name: str, binary: bool) -> None:
        self.name, self.binary, self.place = name, binary, 0
        self.body = section(data, name)
        self.values = np.array([] if binary else self.body.split(), dtype=float)

    def take(self, kind: str, number: int) -> np.ndarray:
        """Return the next numbers, which in a binary file have the NumPy type `kind`."""
        step = np.dtype(kind).itemsize if self.binary else 1
        start, self.place = self.place, self.place + step * int(number)
        if not start <= self.place <= len(self.body if self.binary else self.values):
            raise ValueError(f"${self.name} holds less than it announces")
        if self.binary:
            values = np.frombuffer(self.body[start : self.place], kind)
        else:
            values = self.values[start : self.place]
        return whole(values) if kind[0] == "i" else values

    def tagged(self, number: int, width: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the next records of a node's number and `width` coordinates."""
        if self.binary:
            layout = [("tag", "i4"), ("point", "f8", width)]
            records = self.take(f"V{4 + 8 * width}", number).view(layout)
            return records["tag"], records["point"]
        rows = self.take("f8", (1 + width) * number).reshape(-1, 1 + width)
        return whole(rows[:, 0]), rows[:, 1:]

    def counted(self, size: str) -> list[int]:
        """Return a list of integers that follows its own length."""
        return self.take("i4", self.take(size, 1)[0]).tolist()

    def count(self) -> int:
        """Return the number that opens a section of format 2, which is always text."""
        if not self.binary:
            return int(self.take("i4", 1)[0])
        self.place = self.body.index(b"\n") + 1
        return int(self.body[: self.place])

    def finish(self) -> None:
        """Refuse anything left over."""
        if self.body[self.place :].strip() if self.binary else self.place < len(self.values):
            raise ValueError(f"${self.name} holds more than it announces")


def entities(
    data: bytes, binary: bool, size: str, early: bool
) -> tuple[dict[Entity, list[int]], dict[Entity, int]]:
    """Return the physical groups of each entity, and the partition of each surface or volume."""
    groups, parts = {}, {}
    for name in ("Entities", "PartitionedEntities"):
        if f"${name}".encode() not in data:
            continue
        numbers = Numbers(data, name, binary)
        partitioned = name != "Entities"
        if partitioned:
            numbers.take(size, 1)
            numbers.take("i4", 2 * int(numbers.take(size, 1)[0]))
        for dim, number in enumerate(numbers.take(size, 4)):
            for _ in range(number):
                tag, parent = int(numbers.take("i4", 1)[0]), dim
                if partitioned:
                    parent = numbers.take("i4", 2)[0]
                    if (owners := numbers.counted(size)) and dim > 1:
                        parts[dim, tag] = owners[0]
                numbers.take("f8", 6 if dim or early else 3)
                # The border between two parts may inherit the groups of the surface that it cuts.
                groups[dim, tag] = numbers.counted(size) * int(parent == dim)
                if dim:
                    numbers.counted(size)
        numbers.finish()
    highest = max((dim for dim, _ in parts), default=0)
    return groups, {entity: part for entity, part in parts.items() if entity[0] == highest}
