"""The same mesh in every format, and files that are no meshes."""

from pathlib import Path

import meshio
import numpy as np
import pytest
import pyvista

import fenics_micromorph as fm
from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.files import meshio_formats

BOX = [(0, 0), (2, 0), (2, 2), (0, 2)]
FLUENT = Path(__file__).with_name("fluent.msh").read_text()


@pytest.fixture
def plate(drawn):
    """A 2 × 2 plate with a round core and named sides, saved by Gmsh in any of its formats."""

    def save(suffix="msh", parts=0, **options):
        def name(model):
            core, matrix = sorted(model.getEntities(2), key=lambda face: model.occ.getMass(*face))
            model.addPhysicalGroup(2, [core[1]], 1, "core")
            model.addPhysicalGroup(2, [matrix[1]], 2, "matrix")
            for dim, tag, label, right in ((1, 3, "bottom", 2.1), (0, 4, "pin", 0.1)):
                found = model.getEntitiesInBoundingBox(-0.1, -0.1, -1, right, 0.1, 1, dim)
                model.addPhysicalGroup(dim, [found[0][1]], tag, label)

        return drawn(
            BOX,
            [(1, 1, 0.5)],
            sizes=0.4,
            fill=True,
            prepare=name,
            suffix=suffix,
            parts=parts,
            **options,
        )

    return save


@pytest.fixture
def check(mesh_area):
    def check(path, core="core", bottom="bottom", pin="pin"):
        mesh = fm.read_specimen(path).macro
        assert mesh_area(mesh) == pytest.approx(4)
        assert mesh_area(mesh, core) == pytest.approx(np.pi / 4, rel=2e-3)
        ends = mesh.points[mesh.boundaries[bottom]]
        assert (ends[:, 1] - ends[:, 0]).sum(axis=0) == pytest.approx([2, 0])
        assert mesh.points[mesh.boundaries[pin]].tolist() == [[[0, 0]]]

    return check


@pytest.mark.parametrize(
    "options",
    [
        {"MshFileVersion": 4.0},
        {"MshFileVersion": 4.0, "SaveParametric": 1, "parts": 2},
        {"MshFileVersion": 2.2, "SaveParametric": 1},
        {"MshFileVersion": 2.2, "SaveParametric": 1, "Binary": 1},
        {"MshFileVersion": 2.2, "parts": 3},
        {"parts": 3, "PartitionCreateGhostCells": 1},
        {"parts": 3, "PartitionCreateGhostCells": 1, "Binary": 1},
        {"order": 3},
        {"order": 3, "RecombineAll": 1},
        {"order": 3, "SecondOrderIncomplete": 1},
        {"order": 4, "RecombineAll": 1},
        {"order": 5},
        {"suffix": "inp", "SaveGroupsOfNodes": 1},
        {"suffix": "inp", "SaveGroupsOfNodes": 1, "RecombineAll": 1, "SecondOrderIncomplete": 1},
    ],
    ids=str,
)
def test_what_gmsh_saves_with_names(options, plate, check):
    check(plate(**options))


@pytest.mark.parametrize("options", [{"MshFileVersion": 1}, {"suffix": "vtk"}], ids=str)
def test_what_gmsh_saves_with_numbers(options, plate, check):
    check(plate(**options), "1", "3", "4")


@pytest.mark.parametrize("order", [2, 3])
def test_curved_medit(order, plate, mesh_area):
    mesh = fm.read_specimen(plate("mesh", order=order, SaveElementTagType=2)).macro
    assert mesh_area(mesh, "1") == pytest.approx(np.pi / 4, rel=2e-3)
    assert np.ptp(mesh.points[mesh.boundaries["3"]], axis=(0, 1)) == pytest.approx([2, 0])


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.xdmf", {"data_format": "XML"}),
        ("a.xdmf", {"data_format": "HDF"}),
        ("a.xdmf", {"data_format": "Binary"}),
        ("a.vtu", {}),
        pytest.param("a.vtu", {"binary": False}, marks=pytest.mark.thorough),
        pytest.param("a.vtk", {}, marks=pytest.mark.thorough),
        pytest.param(
            "a.vtk", {"file_format": "vtk42", "binary": False}, marks=pytest.mark.thorough
        ),
    ],
)
def test_second_order_with_lines_from_meshio(name, options, plate, check, tmp_path):
    mesh = meshio.gmsh.read(plate(MshFileVersion=2.2))
    meshio.write(
        tmp_path / name, meshio.Mesh(mesh.points, mesh.cells, {}, mesh.cell_data), **options
    )
    check(tmp_path / name, "1", "3", "4")


SLOW_FORMATS = "meshb bdf ply stl obj off su2 dat avs dato vol vol.gz med h5m hmf xml mdpa wkt"


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.msh", {"file_format": "ansys", "binary": True}),
        ("a.msh", {"file_format": "ansys", "binary": False}),
        ("a.inp", {}),
        ("a.mesh", {}),
        ("a.off", {}),
        *(
            pytest.param(f"b.{suffix}", {}, marks=pytest.mark.thorough)
            for suffix in SLOW_FORMATS.split()
        ),
    ],
)
def test_what_meshio_writes(name, options, four_holes, tmp_path, capfd):
    source = four_holes.mesh
    points = np.pad(source.points.round(7) + 0.0, ((0, 0), (0, int(not name.endswith("su2")))))
    rows = source.elements[:, :3].astype(np.int32)
    meshio.write(tmp_path / name, meshio.Mesh(points, [("triangle", rows)]), **options)
    capfd.readouterr()
    cell = fm.read_cell(tmp_path / name, modes="square")
    assert np.allclose(cell.mesh.points[cell.mesh.elements[:, :3]], source.points[rows], atol=1e-6)
    assert capfd.readouterr() == ("", "")


def test_binary_gmsh_4_0(squares, tmp_path):
    points, rows = squares(2)
    mesh = meshio.Mesh(np.pad(points, ((0, 0), (0, 1))), [("triangle", rows.astype(np.int32))])
    meshio.gmsh.write(tmp_path / "a.msh", mesh, "4.0", binary=True)
    assert fm.read_cell(tmp_path / "a.msh").area == pytest.approx(1)


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["a.vtk", "a.vtp", "a.vti", "a.vtu"])
def test_what_vtk_writes(name, tmp_path):
    grid = pyvista.ImageData(dimensions=(4, 4, 1))
    grid.cell_data["material"] = np.arange(9) // 6
    grid = grid.cast_to_unstructured_grid() if name == "a.vtu" else grid
    (pyvista.Plane(i_size=3, j_size=3) if name in ("a.vtk", "a.vtp") else grid).save(
        tmp_path / name
    )
    cell = fm.read_cell(tmp_path / name)
    assert cell.area == pytest.approx(9)
    assert cell.mesh.group_names == (("solid",) if name in ("a.vtk", "a.vtp") else ("0", "1"))


@pytest.mark.thorough
@pytest.mark.parametrize("suffix", ["bdf", "off", "su2", "stl"])
def test_other_formats_from_gmsh(suffix, drawn):
    assert fm.read_cell(drawn(BOX, sizes=1, order=1, suffix=suffix)).area == pytest.approx(4)


@pytest.mark.thorough
@pytest.mark.parametrize("shape", ["triangle", "quadrilateral"])
@pytest.mark.parametrize("order", [3, 5])
def test_high_orders_in_vtu_from_dolfinx(order, shape, tmp_path):
    from mpi4py import MPI

    import basix.ufl
    import dolfinx

    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 3, 3, dolfinx.mesh.CellType[shape])
    element = basix.ufl.element("P", shape, order, basix.LagrangeVariant.equispaced)
    with dolfinx.io.VTKFile(mesh.comm, tmp_path / "a.pvd", "w") as file:
        file.write_function(dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, element)))
    for name in ("a000000.pvtu", "a_p0_000000.vtu"):
        read = fm.read_cell(tmp_path / name).mesh
        assert np.allclose(np.unique(read.points.round(9)), np.linspace(-0.5, 0.5, 3 * order + 1))
        assert np.allclose(elements.jacobians(read), 1 / 9)


def test_fluent_cells_are_built_from_their_edges(tmp_path, mesh_area):
    (path := tmp_path / "a.msh").write_text(FLUENT)
    mesh = fm.read_specimen(path).macro
    assert [mesh_area(mesh, name) for name in ("rubber", "steel")] == pytest.approx([1, 1])
    assert {name: len(rows) for name, rows in mesh.boundaries.items()} == {"bottom": 2, "5": 4}
    path.write_text(FLUENT[:100])
    with pytest.raises(fm.InputError, match="truncated"):
        fm.read_specimen(path)


def test_one_partition_of_several_is_refused(plate):
    path = plate(parts=2, PartitionSplitMeshFiles=1)
    with pytest.raises(fm.InputError, match="one of 2 partitions"):
        fm.read_specimen(path.with_stem(f"{path.stem}_1"))


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("a.mesh", "Triangles\n{}\n"),
        ("a.off", "\n25 {} 0\n"),
        pytest.param("a.vtk", "CELL_TYPES {}\n", marks=pytest.mark.thorough),
        pytest.param("a.ply", "element face {}\n", marks=pytest.mark.thorough),
        pytest.param("a.vtu", 'NumberOfCells="{}"', marks=pytest.mark.thorough),
    ],
)
def test_a_count_that_is_too_low_hides_no_element(name, count, squares, tmp_path):
    points, rows = squares(4)
    options = {"binary": False} if name in ("a.vtk", "a.ply", "a.vtu") else {}
    mesh = meshio.Mesh(np.pad(points, ((0, 0), (0, 1))), [("triangle", rows.astype(np.int32))])
    mesh.write(path := tmp_path / name, **options)
    # The number alone may also stand in a comment, such as the time in a PLY file's header.
    before, after = path.read_text().split(count.format(len(rows)))
    path.write_text(before + count.format(len(rows) - 1) + after)
    with pytest.raises(fm.InputError, match="damaged"):
        fm.read_cell(path)


def test_a_reader_that_never_ends_is_stopped(tmp_path, monkeypatch):
    monkeypatch.setattr(meshio_formats, "SECONDS", 1.0)
    (tmp_path / "a.off").write_text("OFF\n")
    with pytest.raises(fm.InputError, match="does not finish"):
        fm.read_cell(tmp_path / "a.off")


@pytest.mark.parametrize(
    ("data", "kind"),
    [
        (b"version https://git-lfs.github.com/spec/v1\noid sha256:0\nsize 1\n", "Git LFS pointer"),
        (b"// A cell\nlc = 0.1;\nPoint(1) = {0, 0, 0, lc};\n", r"\.geo script"),
        (b"ISO-10303-21;\nHEADER;\n", "STEP file"),
        (b"\n<!DOCTYPE html>\n<html lang='en'><p>$MeshFormat</p></html>", "HTML page"),
        (b"<?xml version='1.0'?>\n<svg></svg>", "SVG image"),
        (b"PK\x03\x04\x14\x00", "zip archive"),
        (b"\x1f\x8b\x08\x00", "gzip archive"),
        (b"\x89PNG\r\n\x1a\n", "PNG image"),
        (b" " * 72 + b"S0000001\n,,31H", "IGES file"),
        (b"%PDF-1.7", "PDF"),
    ],
)
@pytest.mark.parametrize("name", ["a.msh", "a.vtu", "a.stl"])
def test_other_files_are_named(name, data, kind, tmp_path):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(fm.InputError, match=f"it is an? .*{kind}"):
        fm.read_cell(tmp_path / name)


@pytest.mark.parametrize("name", ["a.inp", "a.mesh", "a.xdmf", "a.msh"])
def test_wedges_are_refused(name, tmp_path):
    points = [(x, y, z) for z in (0.0, 1.0) for x, y in ((0, 0), (1, 0), (0, 1))]
    meshio.Mesh(points, [("wedge", [list(range(6))])]).write(tmp_path / name)
    with pytest.raises(fm.InputError, match="wedge elements are not read"):
        fm.read_cell(tmp_path / name)
