"""Damage the project's own meshes, and take whatever is still accepted through the kernel.

Usage: fuzzing.py SEED CASES. It works in the current folder, and prints the count of each outcome.
"""

import json
import re
import sys
import warnings
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import gmsh
import meshio
import numpy as np

import fenics_micromorph as fm
from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.meshing.gmsh_model import gmsh_model
from fenics_micromorph.geometry.specimens.grids import grid

WORDS = [
    b"0",
    b"-1",
    b"1",
    b"2",
    b"3",
    b"9",
    b"0.5",
    b"nan",
    b"inf",
    b"1e300",
    b"1e9",
    b"9" * 20,
    b"",
]
NUMBER = re.compile(rb"-?\d+\.?\d*(e[-+]?\d+)?")


def samples():
    """A small cell with a hole, in each format that the project parses itself."""
    mesh = fm.lattice_cell(np.eye(2), [fm.holes.circle(0.5)], mesh_size=0.4).mesh
    points = np.pad(mesh.points, ((0, 0), (0, 1)))
    curved = "triangle6", mesh.elements[:, [0, 1, 2, 5, 3, 4]].astype(np.int32)
    straight = "triangle", curved[1][:, :3]
    lines = ("line", curved[1][:3, :2]), ("vertex", curved[1][:1, :1])
    found = [Path(__file__).with_name(name).read_bytes() for name in ("cae.inp", "fluent.msh")]

    def add(write, cells, *arguments, name="sample", **options):
        tags = [1 + np.arange(len(rows), dtype=np.int32) % 2 for _, rows in cells]
        data = {"gmsh:physical": tags, "gmsh:geometrical": tags} if len(cells) > 1 else {}
        write(name, meshio.Mesh(points, cells, cell_data=data), *arguments, **options)
        found.append(Path(name).read_bytes())

    for binary in (False, True):
        add(meshio.gmsh.write, [curved, *lines], "2.2", binary=binary)
        add(meshio.gmsh.write, [straight], "4.0", binary=binary)
        add(meshio.gmsh.write, [curved], "4.1", binary=binary)
        add(meshio.ansys.write, [straight], binary=binary)
    add(meshio.xdmf.write, [curved, *lines], data_format="XML")
    add(meshio.xdmf.write, [straight], data_format="XML")
    add(meshio.abaqus.write, [straight])
    add(meshio.medit.write, [straight, lines[0]])
    square = grid(*[np.linspace(0, 1, 5)] * 2, "triangle")
    lower = square.points[square.elements, 1].mean(axis=1, keepdims=True) < 0.5
    rows = square.elements + 25 * (np.isin(square.elements, (11, 12, 13)) & lower)
    slit = elements.quadratic(replace(square, points=np.tile(square.points, (2, 1)), elements=rows))
    points = np.pad(slit.points, ((0, 0), (0, 1)))
    add(meshio.xdmf.write, [("triangle6", slit.elements[:, [0, 1, 2, 5, 3, 4]])], data_format="XML")
    with gmsh_model():
        gmsh.model.occ.addRectangle(0, 0, 0, 3, 3)
        gmsh.model.occ.synchronize()
        for dim in range(3):
            gmsh.model.addPhysicalGroup(dim, [1], name=f"group {dim}")
        gmsh.model.mesh.generate(2)
        gmsh.model.mesh.setOrder(3)
        gmsh.model.mesh.partition(2)
        gmsh.write("sample.msh")
    return [*found, Path("sample.msh").read_bytes()]


def damaged(data, rng):
    """One change to a number, a line or a byte."""
    way, at, lines = rng.integers(10), rng.integers(len(data) + 1), data.split(b"\n")
    numbers, (i, j) = list(NUMBER.finditer(data)), rng.integers(len(lines), size=2)
    if way < 5 and numbers:
        own, other = (numbers[k] for k in rng.integers(len(numbers), size=2))
        nudged = repr(float(own[0]) + rng.normal() * 10.0 ** -rng.integers(1, 7)).encode()
        word = (WORDS[rng.integers(len(WORDS))], other[0], other[0], nudged, nudged)[way]
        return data[: own.start()] + word + data[own.end() :]
    if way == 5:
        return b"\n".join(lines[:i] + lines[i + 1 :])
    if way == 6:
        return b"\n".join([*lines[:i], lines[j], *lines[i + rng.integers(2) :]])
    if way == 7:
        return data[:at] + data[at + rng.geometric(0.01) :]
    return data[:at] + rng.bytes(1) + data[at + 1 :]


def outcome(path, rubber):
    with suppress(fm.InputError):
        fm.read_specimen(path, order=2)
    try:
        cell = fm.read_cell(path, modes="none")
        tangent = fm.FirstOrder(cell, rubber).response([0] * 4).tangent
    except fm.InputError:
        return "refused"
    # No mesh of one rubber is stiffer than the rubber.
    assert 0 < tangent[0, 0] < 59.6 * 1.01, tangent
    return "solved"


if __name__ == "__main__":
    seed, cases = map(int, sys.argv[1:])
    originals, counts, path = samples(), Counter(), Path("case.msh")
    rubber = fm.materials.bertoldi(c1=0.55, c2=0.3, bulk=55.0)
    warnings.simplefilter("ignore", fm.ValidityWarning)
    for case in range(cases):
        rng, data = np.random.default_rng([seed, case]), originals[case % len(originals)]
        for _ in range(rng.geometric(0.6)):
            data = damaged(data, rng)
        path.write_bytes(data)
        print("case", case, file=sys.stderr, flush=True)
        counts[outcome(path, rubber)] += 1
    print(json.dumps(counts))
