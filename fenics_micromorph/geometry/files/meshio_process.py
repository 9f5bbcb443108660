"""A program that reads one mesh with meshio or VTK, and saves its arrays.

Usage: meshio_process.py FORMAT SOURCE TARGET

The format "count" only counts the cells of a VTK file.

It imports nothing of this package, to start quickly.
"""

import io
import re
import sys
from collections import Counter
from contextlib import redirect_stderr
from typing import Any

import numpy as np


def _read(form: str, source: str) -> Any:
    if form == "pyvista":
        import pyvista

        with pyvista.VtkErrorCatcher(raise_errors=True):
            grid = pyvista.read(source).cast_to_unstructured_grid()
        if "vtkGhostType" in grid.cell_data:  # hidden cells, and copies from other pieces
            grid = grid.extract_cells(np.flatnonzero(grid.cell_data["vtkGhostType"] & 33 == 0))
        return pyvista.to_meshio(grid)
    import meshio

    try:
        # meshio.read would hide the cause of a failure.
        with redirect_stderr(io.StringIO()) as said:
            mesh = getattr(meshio, form.removesuffix("-xml")).read(source)
        if re.search(r"type\s+11\b", said.getvalue()):
            raise ValueError("meshio leaves out voxels")
        sys.stderr.write(said.getvalue())
        return mesh
    except Exception:
        if form in ("vtk", "vtu"):  # VTK is slower to load, but knows more of its own formats
            return _read("pyvista", source)
        raise


def _arrays(mesh: Any) -> dict[str, Any]:
    arrays = {"points": np.asarray(mesh.points, dtype=float)}
    for i, block in enumerate(mesh.cells):
        arrays[f"cells {i} {block.type}"] = np.asarray(block.data, dtype=int)
        for name, members in mesh.cell_sets.items():
            if i < len(members) and members[i] is not None and not name.startswith("gmsh:"):
                arrays[f"set {i} {name}"] = np.asarray(members[i], dtype=int)
    for name, parts in mesh.cell_data.items():
        values = np.concatenate([np.ravel(part) for part in parts] or [np.empty(0)])
        if values.dtype.kind in "iuf":
            arrays[f"data 0 {name}"] = values
    for name, values in mesh.point_data.items():
        if np.ndim(values) == 1 and values.dtype.kind in "iuf":
            arrays[f"field 0 {name}"] = values
    for name, members in mesh.point_sets.items():
        arrays[f"nodes 0 {name}"] = np.asarray(members, dtype=int)
    for number, names in getattr(mesh, "cell_tags", {}).items():
        arrays[f"family {number} {names[0] if names else ''}"] = np.empty(0)
    for number, names in getattr(mesh, "point_tags", {}).items():
        for name in names:
            members = np.flatnonzero(mesh.point_data.get("point_tags") == number)
            arrays[f"nodes {number} {name}"] = members
    return arrays


def _counts(source: str) -> dict[str, Any]:
    """Count an unstructured grid's cells by shape. VTK's readers alone are quick to load."""
    from vtkmodules.vtkCommonDataModel import vtkCellTypeUtilities
    from vtkmodules.vtkIOLegacy import vtkUnstructuredGridReader
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

    with open(source, "rb") as file:
        legacy = file.read(1) == b"#"
    reader = vtkUnstructuredGridReader() if legacy else vtkXMLUnstructuredGridReader()
    reader.SetFileName(source)
    reader.Update()
    grid, counts = reader.GetOutput(), Counter[str]()
    for code, number in Counter(map(grid.GetCellType, range(grid.GetNumberOfCells()))).items():
        shape = ("vertex", "line", "triangle", "tetra")[vtkCellTypeUtilities.GetDimension(code)]
        counts["quad" if code in (8, 9, 23, 28) else shape] += number
    return counts


if __name__ == "__main__":
    try:
        form, source, target = sys.argv[1:]
        np.savez(target, **_counts(source) if form == "count" else _arrays(_read(form, source)))
    except ImportError as error:
        sys.exit(f"needs {error.name}")
    except Exception as error:  # the readers raise every kind
        sys.exit(f"{type(error).__name__}: {error}".replace("\n", " ").rstrip(": "))
