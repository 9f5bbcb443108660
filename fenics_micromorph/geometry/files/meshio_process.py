"""A program that reads one mesh with meshio or VTK, and saves its arrays.

Usage: meshio_process.py FORMAT SOURCE TARGET

It imports nothing of this package, to start quickly.
"""

import sys
from typing import Any

import numpy as np


def _read(form: str, source: str) -> Any:
    if form == "pyvista":
        import pyvista

        with pyvista.VtkErrorCatcher(raise_errors=True):
            grid = pyvista.read(source).cast_to_unstructured_grid()
        return pyvista.to_meshio(grid)
    import meshio

    try:
        # meshio.read would hide the cause of a failure.
        return getattr(meshio, form.removesuffix("-xml")).read(source)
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
    for name, members in mesh.point_sets.items():
        arrays[f"nodes 0 {name}"] = np.asarray(members, dtype=int)
    for number, names in getattr(mesh, "cell_tags", {}).items():
        arrays[f"family {number} {names[0] if names else ''}"] = np.empty(0)
    for number, names in getattr(mesh, "point_tags", {}).items():
        for name in names:
            members = np.flatnonzero(mesh.point_data.get("point_tags") == number)
            arrays[f"nodes {number} {name}"] = members
    return arrays


if __name__ == "__main__":
    try:
        np.savez(sys.argv[3], **_arrays(_read(*sys.argv[1:3])))
    except ImportError as error:
        sys.exit(f"needs {error.name}")
    except Exception as error:  # the readers raise every kind
        sys.exit(f"{type(error).__name__}: {error}".replace("\n", " ").rstrip(": "))
