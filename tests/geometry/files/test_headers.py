"""A mesh past the limit is refused before it is read, and one at the limit is not."""

import meshio
import numpy as np
import pytest
import pyvista

import fenics_micromorph as fm
from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.files import formats, headers
from fenics_micromorph.geometry.meshing.bricks import bricks

MESH = bricks([np.linspace(0, 1, 3)] * 3, "tetrahedron")
SOLID, SKIN = ("tetra", MESH.elements), ("triangle", elements.rim(MESH)[0])


def thorough(*values):
    return pytest.param(*values, marks=pytest.mark.thorough)


@pytest.mark.parametrize(
    ("name", "blocks", "options"),
    [
        ("a.msh", [SKIN, SOLID], {"file_format": "gmsh22", "binary": False}),
        ("a.msh", [SOLID], {"file_format": "gmsh", "binary": False}),
        ("a.msh", [SKIN, SOLID], {"file_format": "gmsh22"}),
        ("a.msh", [SOLID], {"file_format": "gmsh"}),
        ("a.msh", [SOLID], {"file_format": "ansys"}),
        *((f"a.{end}", [SKIN, SOLID], {}) for end in ("mesh", "meshb", "inp", "bdf", "med", "vol")),
        *((f"a.{end}", [SOLID], {}) for end in ("xdmf", "su2", "dat", "h5m")),
        *((f"a.{end}", [SKIN], {}) for end in ("ply", "off")),
        ("a.stl", [SKIN], {"binary": True}),
        thorough("a.vtu", [SKIN, SOLID], {}),
        thorough("a.vtk", [SKIN, SOLID], {}),
    ],
)
def test_the_solid_is_counted_without_reading_it(name, blocks, options, tmp_path, monkeypatch):
    cells = [(kind, rows.astype(np.int32)) for kind, rows in blocks]
    meshio.write(tmp_path / name, meshio.Mesh(MESH.points, cells), **options)
    number = len(blocks[-1][1])
    monkeypatch.setattr(formats, "_contents", lambda *_: 1 / 0)
    with pytest.raises(fm.InputError, match=f"its {number} elements are past the limit"):
        formats.read_mesh(tmp_path / name, number - 1, triangles=True)
    with pytest.raises(ZeroDivisionError):
        formats.read_mesh(tmp_path / name, number, triangles=True)


def test_an_element_in_two_groups_counts_once(tmp_path):
    rows = "".join(f"{n} 2 2 {n} 1 1 2 3\n" for n in (1, 2))
    data = f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Elements\n2\n{rows}$EndElements".encode()
    assert dict(headers.announced(data, tmp_path / "a.msh"))["triangle"] == 1


@pytest.mark.parametrize("name", ["a.vti", "a.vtk"])
@pytest.mark.parametrize(
    ("points", "number"), [((129, 129, 129), "2,097,152"), ((401, 401, 1), "320,000")]
)
def test_a_large_image_is_refused_from_its_header(name, points, number, tmp_path, monkeypatch):
    pyvista.ImageData(dimensions=points).save(tmp_path / name)
    monkeypatch.delattr(formats, "_contents")
    with pytest.raises(fm.InputError, match=f"its {number} elements are past"):
        fm.read_cell(tmp_path / name)
