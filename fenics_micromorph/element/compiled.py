"""Print programs as C, compile that for this CPU, and cache it."""

import contextlib
import functools
import hashlib
import os
import platform
import shlex
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cffi
import numpy as np

from fenics_micromorph.common.cache import cache_directory, is_cut
from fenics_micromorph.common.errors import InputError
from fenics_micromorph.common.progress import doing
from fenics_micromorph.element.pointwise import OPERATORS, Program

LANES = (Path(__file__).parent / "lanes.h").read_text()
_FLAGS = ["-O2", "-std=gnu11", "-ffp-contract=fast", "-fno-math-errno", "-shared", "-fPIC"]
# Tried in turn. GCC's generic tuning suits these loops better than its tuning for AMD's Zen.
_TARGETS = [["-march=native", "-mtune=generic"], ["-mcpu=native"], []]
_TABLE = "void table(int64_t rows, const double *c, const double *x, double *out)"
# Spare lanes repeat the last row.
_BY_ROWS = """ {
  for (int64_t row = 0; row < rows; row += LANES) {
    const int used = rows - row < LANES ? rows - row : LANES;
    vec in[INPUTS], results[OUTPUTS];
    for (int l = 0; l < LANES; l++)
      for (int i = 0; i < INPUTS; i++) in[i][l] = x[(row + (l < used ? l : used - 1)) * INPUTS + i];
    program(0, c, in, results);
    for (int l = 0; l < used; l++)
      for (int i = 0; i < OUTPUTS; i++) out[(row + l) * OUTPUTS + i] = results[i][l];
  }
}"""


@dataclass(frozen=True)
class Compiled(Program):
    """A long program that is run often on few rows, where NumPy's calls would take all the time."""

    def table(self, x: np.ndarray) -> np.ndarray:
        """See `Program.table`."""
        table, ffi = np.empty((len(x), len(self.outputs))), _table_interface()
        used = np.ascontiguousarray(x[:, : self._width], dtype=float)
        arrays = np.array(self.constants), used, table
        self._library.table(len(x), *(ffi.from_buffer("double[]", array) for array in arrays))
        return table

    @functools.cached_property
    def _width(self) -> int:
        return 1 + max(step[1] for step in self.steps if step[0] == "input")

    @functools.cached_property
    def _library(self) -> Any:
        sizes = f"#define INPUTS {self._width}\n#define OUTPUTS {len(self.outputs)}"
        parts = sizes, LANES, as_c("program", [self], 0), _TABLE + _BY_ROWS
        return library("\n".join(parts), _table_interface())


@functools.cache
def _table_interface() -> cffi.FFI:
    ffi = cffi.FFI()
    ffi.cdef(_TABLE + ";")
    return ffi


def as_c(name: str, programs: list[Program], offset: int) -> str:
    """C for a value and its derivatives, by group. The constants start at `offset` at run time."""
    lines = [f"INLINE void {name}(int64_t group, const double *c, const vec *x, vec *out) {{"]
    for group, program in enumerate(programs):
        lines.append(f"  if (group == {group}) {{" if group < len(programs) - 1 else "  {")
        for index, (step, *operands) in enumerate(program.steps):
            if step == "input":
                value = f"x[{operands[0]}]"
            elif step == "constant":
                value = f"SPLAT(c[{offset + operands[0]}])"
            else:
                value = OPERATORS[step][1].format(*(f"t{i}" for i in operands))
            lines.append(f"    const vec t{index} = {value};")
        lines += [f"    out[{i}] = t{index};" for i, index in enumerate(program.outputs)]
        lines.append("    return;\n  }")
        offset += len(program.constants)
    return "\n".join([*lines, "}"])


def library(source: str, ffi: cffi.FFI) -> Any:
    """The functions of some C code, as `ffi` declares them."""
    return _load(source, ffi, os.environ.get("CC", "cc"), os.environ.get("MICROMORPH_CFLAGS"))


@functools.cache
def _load(source: str, ffi: cffi.FFI, compiler: str, flags: str | None) -> Any:
    key = hashlib.sha256(repr((source, compiler, flags, _FLAGS, _processor())).encode())
    path = cache_directory() / f"kernel-{key.hexdigest()[:32]}.so"
    with contextlib.suppress(OSError):
        if not is_cut(path):
            return ffi.dlopen(str(path))
    _compile(source, compiler, flags, path)
    return ffi.dlopen(str(path))


@doing("compiling the cell kernel")
def _compile(source: str, compiler: str, flags: str | None, path: Path) -> None:
    targets = _TARGETS if flags is None else [shlex.split(flags)]
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        output = Path(folder, path.name)
        for target in targets:
            command = [
                *shlex.split(compiler),
                *_FLAGS,
                *target,
                "-xc",
                "-",
                "-lm",
                "-o",
                str(output),
            ]
            try:
                run = subprocess.run(command, input=source, text=True, capture_output=True)
            except OSError as error:
                raise InputError(f"no C compiler {compiler!r}: install gcc, or set CC") from error
            if run.returncode == 0:
                # Renaming is atomic, so rival ranks and killed runs leave no half-written file.
                output.replace(path)
                return
    raise InputError(f"{compiler} could not compile the cell kernel:\n{run.stderr[-2000:]}")


@functools.cache
def _processor() -> str:
    """What tells the CPUs of a cluster apart, whose nodes share one cache."""
    try:
        first = Path("/proc/cpuinfo").read_text().split("\n\n")[0].splitlines()
    except OSError:
        return platform.machine() + platform.processor()
    wanted = ("flags", "Features", "model name", "CPU part", "cpu\t")
    return platform.machine() + "".join(line for line in first if line.startswith(wanted))
