"""What meshio and gmsh lose of each format that has a parser here, beside the right reading.

If a library's half of a test fails, the library has been mended. A parser can go once one library
has no loss left in its format.
"""

import subprocess
import sys
from pathlib import Path

import gmsh
import meshio
import numpy as np
import pytest

import fenics_micromorph as fm
from fenics_micromorph.geometry.files.formats import read_mesh
from fenics_micromorph.geometry.meshing.gmsh_model import gmsh_model

BOX = [(0, 0), (2, 0), (2, 2), (0, 2)]
# Two triangles of one entity, in the physical groups 1 and 2.
MSH = """$MeshFormat
2.2 0 8
$EndMeshFormat
$Nodes
4
1 0 0 0
2 1 0 0
3 1 1 0
4 0 1 0
$EndNodes
$Elements
2
1 2 2 1 1 1 2 3
2 2 2 2 1 1 3 4
$EndElements
"""
MEDIT = """MeshVersionFormatted 2
Dimension 2
Vertices
4
0 0 7
1 0 0
1 1 0
0 1 0
Triangles
2
1 2 3 1
1 3 4 2
Corners
1
1
End
"""
ABAQUS = """*Part, name=Square
*Node
1, 0, 0
2, 1, 0
3, 1, 1
4, 0, 1
*Element, type=CPS4
1, 1, 2, 3, 4
*End Part
*Assembly
*Instance, name=Left, part=Square
*End Instance
*Instance, name=Right, part=Square
1, 0, 0
*End Instance
*Surface, name=Top
Left.1, S3
*End Assembly
"""
FLUENT = """(2 2)
(10 (1 1 3 1 2)(
0 0
1 0
0 1
))
(12 (2 1 1 1 1))
(13 (3 1 3 3 2)(
1 2 1 0
2 3 1 0
3 1 1 0
))
(45 (2 fluid rubber)())
(45 (3 wall rim)())
"""


@pytest.fixture
def saved(tmp_path):
    def save(name, text):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return save


def ours(path):
    return read_mesh(path, 1000, triangles=False)


def counts_in_gmsh(path):
    """The number of elements of each dimension up to 2."""
    with gmsh_model():
        gmsh.merge(str(path))
        return [sum(map(len, gmsh.model.mesh.getElements(dim)[1])) for dim in range(3)]


def one_group(model):
    model.addPhysicalGroup(2, [1], 5)


def test_msh_both_drop_the_elements_past_a_low_count(saved):
    path = saved("a.msh", MSH.replace("$Elements\n2", "$Elements\n1"))
    assert len(meshio.gmsh.read(path).cells[0]) == counts_in_gmsh(path)[2] == 1
    with pytest.raises(fm.InputError, match="more than it announces"):
        ours(path)


def test_msh_gmsh_gives_each_group_the_whole_entity(saved):
    path = saved("a.msh", MSH)
    with gmsh_model():
        gmsh.merge(str(path))
        nodes = [gmsh.model.mesh.getNodesForPhysicalGroup(2, tag)[0] for tag in (1, 2)]
    assert [len(own) for own in nodes] == [4, 4]
    assert ours(path).groups.tolist() == [0, 1]


def test_msh_gmsh_runs_a_script_beside_the_file(saved, tmp_path):
    path, trace = saved("a.msh", MSH), tmp_path / "trace.txt"
    Path(f"{path}.opt").write_text(f'Printf("ran") > "{trace}";\n')
    ours(path)
    assert not trace.exists()
    counts_in_gmsh(path)
    assert trace.exists()


def test_msh_meshio_drops_an_entitys_second_group(drawn):
    def two_groups(model):
        model.addPhysicalGroup(2, [1], 5)
        model.addPhysicalGroup(1, [1], 6)
        model.addPhysicalGroup(1, [1], 7)

    path = drawn(BOX, sizes=2, prepare=two_groups)
    mesh = meshio.gmsh.read(path)
    assert set(np.concatenate(mesh.cell_data["gmsh:physical"])) == {5, 6}
    assert set(mesh.cell_sets) == {"gmsh:bounding_entities"}
    assert set(ours(path).boundaries) == {"6", "7"}


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"SaveAll": 1}, ValueError),
        ({"SaveParametric": 1}, meshio.ReadError),
        ({"parts": 2}, KeyError),
        ({"MshFileVersion": 1}, meshio.ReadError),
    ],
    ids=["ungrouped", "parametric", "partitions", "format 1"],
)
def test_msh_meshio_fails_on_what_gmsh_saves(options, error, drawn, mesh_area):
    path = drawn(BOX, sizes=2, prepare=one_group, **options)
    with pytest.raises(error):
        meshio.gmsh.read(path)
    assert mesh_area(ours(path), "5") == pytest.approx(4)


def test_medit_meshio_refuses_curved_elements(drawn):
    path = drawn(BOX, sizes=2, prepare=one_group, suffix="mesh")
    with pytest.raises(meshio.ReadError):
        meshio.medit.read(path)
    assert ours(path).degree == 2


def test_medit_both_drop_corners(saved):
    path = saved("a.mesh", MEDIT)
    assert list(meshio.medit.read(path).cells_dict) == ["triangle"]
    assert counts_in_gmsh(path) == [0, 0, 2]
    assert ours(path).boundaries["7"].tolist() == [[0]]


def test_medit_gmsh_drops_an_element_after_a_count_on_the_keywords_line(saved):
    path = saved("a.mesh", MEDIT.replace("Triangles\n2", "Triangles 2"))
    assert counts_in_gmsh(path)[2] == 1
    assert len(ours(path).elements) == 2


def test_medit_gmsh_drops_the_elements_past_a_low_count(saved):
    path = saved("a.mesh", MEDIT.replace("Triangles\n2", "Triangles\n1"))
    assert counts_in_gmsh(path)[2] == 1
    with pytest.raises(fm.InputError, match="more or fewer triangles"):
        ours(path)


def test_abaqus_meshio_drops_instances_and_surfaces(saved):
    path = saved("a.inp", ABAQUS)
    lossy, mesh = meshio.abaqus.read(path), ours(path)
    assert [len(block) for block in lossy.cells] == [1]
    assert not lossy.cell_sets and not lossy.point_sets
    assert len(mesh.elements) == 2 and set(mesh.boundaries) == {"Top"}


def test_abaqus_meshio_refuses_plane_strain_quadrilaterals(saved):
    path = saved("a.inp", ABAQUS.replace("CPS4", "CPE4"))
    with pytest.raises(meshio.ReadError, match="CPE4"):
        meshio.abaqus.read(path)
    assert ours(path).shape == "quadrilateral"


def test_fluent_meshio_drops_cells_and_zones(saved):
    path = saved("a.msh", FLUENT)
    lossy, mesh = meshio.ansys.read(path), ours(path)
    assert list(lossy.cells_dict) == ["line"] and not lossy.cell_sets and not lossy.cell_data
    assert mesh.group_names == ("rubber",) and set(mesh.boundaries) == {"rim"}


def test_xdmf_meshio_refuses_the_tags_of_dolfinx(tmp_path):
    from mpi4py import MPI

    import dolfinx

    mesh, path = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 1, 1), tmp_path / "a.xdmf"
    tags = dolfinx.mesh.meshtags(mesh, 2, np.zeros(1, dtype=np.int32), 5)
    with dolfinx.io.XDMFFile(mesh.comm, path, "w") as file:
        file.write_mesh(mesh)
        file.write_meshtags(tags, mesh.geometry)
    with pytest.raises(meshio.ReadError, match="one grid"):
        meshio.xdmf.read(path)
    assert ours(path).group_names == ("5", "solid")


@pytest.mark.parametrize(
    ("name", "text"),
    [("a.inp", ABAQUS), ("a.msh", FLUENT), ("a.xdmf", '<Xdmf Version="3.0"></Xdmf>\n')],
    ids=["abaqus", "fluent", "xdmf"],
)
def test_gmsh_takes_the_other_formats_for_scripts(name, text, saved):
    # After a syntax error, gmsh keeps the unread text for the next script in its process.
    script = "import gmsh, sys; gmsh.initialize(readConfigFiles=False); gmsh.merge(sys.argv[1])"
    command = [sys.executable, "-c", script, saved(name, text)]
    assert "syntax error" in subprocess.run(command, capture_output=True, text=True).stderr
