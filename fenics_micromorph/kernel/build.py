"""The kernel for some materials, and its arguments as C takes them."""

import ctypes
import functools
from pathlib import Path
from typing import Any

import cffi
import numpy as np
import scipy.linalg.cython_blas

from fenics_micromorph.element.compiled import LANES, as_c, library
from fenics_micromorph.element.energy import ElementEnergy
from fenics_micromorph.element.pointwise import differentiate
from fenics_micromorph.kernel.plan import STRIP, Plan
from fenics_micromorph.kinematics.given import growth


def _read(name: str) -> str:
    return (Path(__file__).parent / name).read_text()


@functools.cache
def interface() -> cffi.FFI:
    """The kernel's types and functions."""
    ffi = cffi.FFI()
    ffi.cdef(_read("plan.h"))
    return ffi


def _laws(energies: list[ElementEnergy], head: str) -> tuple[Any, np.ndarray]:
    """The compiled laws of some groups, and the constants that they read."""
    parts, constants = [head], list[float]()
    for name, programs in (
        ("material", [energy.program for energy in energies]),
        ("volumetric", [energy.mean_program for energy in energies]),
    ):
        parts.append(as_c(name, programs, len(constants)))
        constants += [number for program in programs for number in program.constants]
    return library("\n".join([*parts, _read("laws.c")]), interface()).laws(), np.array(constants)


@functools.cache
def _growth_source(dimension: int) -> str:
    program = differentiate(growth, dimension)
    numbers = ", ".join(map(repr, program.constants))
    code = as_c("volume_change", [program], 0)
    return f"static const double VOLUME_CONSTANTS[] = {{{numbers}}};\n{code}"


class Kernel:
    """The compiled kernel for some materials. It serves every element, and they are compiled apart.

    Args:
        energies: That of each group.
        variables: The length of a cell's q, or zero for the blocks of a resolved specimen.
        large: Whether to take one cell at a time, and leave its fronts to BLAS.
        shaping: How many entries at the end of q move the mesh: see `design.h`.
        varied: Whether blocks differ in shape, or in their given entries.

    Attributes:
        call: The functions of `plan.h`.
    """

    def __init__(
        self,
        energies: list[ElementEnergy],
        variables: int,
        large: bool = False,
        shaping: int = 0,
        varied: bool = False,
    ) -> None:
        distinct, d = list(dict.fromkeys(energies)), energies[0].law.dimension

        def head(**sizes: int) -> str:
            sizes |= {"DIM": d, "GIVEN": len(energies[0].given)}
            defined = (f"#define {name} {size}" for name, size in sizes.items())
            return "\n".join([*defined, LANES, _read("law.h")])

        self.laws, self.constants = _laws(distinct, head(STRIP=0))
        dense = (
            ["one_cell.h", "kept.h", "large_fronts.h"] if large else ["kept.h", "small_fronts.h"]
        )
        tables, last = ("design.h", "linearise.c") if variables else ("blocks.h", "condense.c")
        dgemm, integer = _blas("dgemm") if large else (None, None)
        parts = [
            head(VARIABLES=variables, STRIP=STRIP * large, SHAPING=shaping, VARIED=int(varied)),
            *[f"#define BLAS_INT {integer}"] * large,
            _read("plan.h"),
            _growth_source(d),
            *map(_read, ["stresses.h", "element.h", tables, *dense, "fronts.h", last]),
        ]
        self.call = library("\n".join(parts), interface())
        self.lanes: int = self.call.lanes()
        if large:
            self.call.use_blas(dgemm)


def material_numbers(energies: list[ElementEnergy]) -> np.ndarray:
    """For each group, the number under which a kernel knows its material."""
    return np.array([*map(list(dict.fromkeys(energies)).index, energies)])


def _blas(name: str) -> tuple[Any, str]:
    """A routine of SciPy's BLAS, which comes in a capsule, and C's name for its integers."""
    capsule, api = scipy.linalg.cython_blas.__pyx_capi__[name], ctypes.pythonapi
    label = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))
    opener = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    address = opener(("PyCapsule_GetPointer", api))(capsule, label(capsule))
    # The capsule's name is the signature. It may spell the type as an alias, which tells no width.
    if b" int *" in label(capsule):
        wide = False
    else:
        build = scipy.show_config(mode="dicts")["Build Dependencies"]["blas"]
        wide = b"int64" in label(capsule) or build.get("cython blas ilp64", False)
    return interface().cast("void *", address), "int64_t" if wide else "int32_t"


def pointer(kind: str, array: np.ndarray) -> Any:
    """An array as the kernel takes it."""
    return interface().from_buffer(f"{kind}[]", array)


def doubles(array: np.ndarray | None) -> Any:
    """The same for numbers that the kernel only reads, or a null pointer."""
    if array is None:
        return interface().NULL
    return pointer("double", np.ascontiguousarray(array, dtype=np.float64))


class Bound:
    """A plan as the kernel takes it, with its workspace and any further fields of the struct."""

    def __init__(self, kernel: Kernel, plan: Plan, **fields: Any) -> None:
        # The C struct only points to these, so they are kept here.
        self._fields = (
            {"terms": 1}
            | fields
            | {
                "tasks": pointer("Task", plan.tasks),
                "rows": pointer("int32_t", plan.rows),
                "tables": pointer("double", plan.tables),
                "constants": doubles(kernel.constants),
                "laws": kernel.laws,
                **dict(zip(("points", "nodes", "pressures"), plan.shape, strict=True)),
                "task_count": len(plan.tasks),
                "stack_size": plan.stack_size,
                "factor_size": plan.factor_size,
                "panel_size": plan.panel_size,
            }
        )
        self.struct = interface().new("Plan *", self._fields)
        room = np.zeros(kernel.call.scratch_size(self.struct), dtype=np.uint8)
        self.struct.scratch = self._scratch = pointer("char", room)
        size = kernel.call.workspace_size(self.struct)
        self.workspace = pointer("char", np.zeros(size, dtype=np.uint8))
