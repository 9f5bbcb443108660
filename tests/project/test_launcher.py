"""The launcher's messages and its decisions to install, on a bare PATH and with no network."""

import os
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[2]
TOOLS = ["cat", "cksum", "dirname", "find", "flock", "grep", "mkdir", "readlink", "rm", "xargs"]

# The real interpreter, except that making an environment and installing are only logged.
PYTHON = """
case "$1 $2" in
"-m venv") mkdir -p "$3/bin"; {cp} "$0" "$3/bin/python"; echo "$3" >"$3/pyvenv.cfg" ;;
"-m pip") {sleep} 0.1; [ -z "$BROKEN_PIP" ] || exit 1 ;;
*) exec {python} "$@" ;;
esac
echo "$2" >>"$HOME/log"
"""
FRESH = ["venv", "pip", "pip"]


class Machine:
    """A checkout in a path with spaces, and a PATH that holds only what a test puts there."""

    def __init__(self, home):
        self.home, self.root = home, home / "my checkout"
        for name in ("run", "requirements.txt", "pyproject.toml", "containers/packages.txt"):
            (self.root / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, self.root / name)
        self.script("bin/cc", "")
        for tool in [*TOOLS, "echo"]:
            (home / "bin" / tool).symlink_to(shutil.which(tool))

    def script(self, name, text):
        path = self.home / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"#!/bin/sh\n{text}\n")
        path.chmod(0o755)
        return str(path)

    def python(self, name="bin/python3"):
        paths = {"python": sys.executable, "cp": shutil.which("cp"), "sleep": shutil.which("sleep")}
        return self.script(name, PYTHON.format(**{k: shlex.quote(v) for k, v in paths.items()}))

    def start(self, *command, **variables):
        inherited = {k: v for k, v in os.environ.items() if k == "LD_LIBRARY_PATH"}
        return subprocess.Popen(
            [self.root / "run", *command],
            env=inherited | {"PATH": str(self.home / "bin"), "HOME": str(self.home)} | variables,
            cwd=self.home,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    def output(self, *command, **variables):
        process = self.start(*command, **variables)
        output, errors = process.communicate(timeout=60)
        assert process.returncode == 0, errors
        return output

    def refusal(self, command=("echo", "ran"), **variables):
        process = self.start(*command, **variables)
        output, errors = process.communicate(timeout=60)
        assert (process.returncode, output) == (1, "")
        return errors

    def installs(self, **variables):
        """The steps that one more launch takes."""
        log = self.home / "log"
        log.write_text("")
        assert self.output("echo", "ran", **variables) == "ran\n"
        return log.read_text().split()


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path)


def test_no_command_prints_the_usage(machine):
    assert "usage: ./run COMMAND" in machine.refusal(command=())


def test_an_old_python_is_refused(machine):
    machine.python()
    machine.script("old/sitecustomize.py", "import sys; sys.implementation.cache_tag='cpython-311'")
    assert "found no Python 3.12" in machine.refusal(PYTHONPATH=str(machine.home / "old"))


def test_a_failing_shim_is_passed_over_for_pyenv(machine):
    machine.script("bin/python3.12", "exit 127")
    assert "found no Python 3.12" in machine.refusal()
    machine.python(".pyenv/versions/3.12.1/bin/python")
    assert machine.installs() == FRESH


def test_the_named_python_overrides_the_path(machine):
    machine.python()
    assert "PYTHON=absent is not a working" in machine.refusal(PYTHON="absent")
    (machine.home / "bin/python3").unlink()
    assert machine.installs(PYTHON=machine.python("else where/python")) == FRESH


@pytest.mark.parametrize(
    ("file", "text", "variable", "named"),
    [
        ("empty", "", "CC", "a C compiler"),
        ("libGLU.so.1", "", "LD_LIBRARY_PATH", "libGLU.so.1"),
        ("ensurepip.py", "raise ImportError", "PYTHONPATH", "venv support"),
        ("sitecustomize.py", "import sysconfig; sysconfig.get_path = str", "PYTHONPATH", "headers"),
    ],
)
def test_what_the_system_lacks_is_named(machine, file, text, variable, named):
    machine.python()
    machine.script(f"faults/{file}", text)
    message = machine.refusal(**{variable: str(machine.home / "faults")})
    _, lacking, advice = message.splitlines()
    assert named in lacking
    assert "apt-get install gcc" in advice


@pytest.mark.parametrize("file", ["requirements.txt", "pyproject.toml"])
def test_it_installs_once_and_again_after_a_change(machine, file):
    machine.python()
    assert machine.installs() == FRESH
    assert machine.installs() == []
    with (machine.root / file).open("a") as stream:
        stream.write("# changed\n")
    assert machine.installs() == ["pip", "pip"]


def test_a_broken_install_or_a_move_starts_afresh(machine):
    machine.python()
    assert "the install failed" in machine.refusal(BROKEN_PIP="1")
    leftover = Path(machine.script("my checkout/.venv/lib/half-written", ""))
    assert machine.installs() == FRESH
    assert not leftover.exists()
    machine.root = machine.root.rename(machine.home / "moved")
    assert machine.installs() == FRESH


def test_two_launches_at_once_install_once(machine):
    machine.python()
    launches = [machine.start("echo", "ran") for _ in range(2)]
    assert [launch.communicate(timeout=60)[0] for launch in launches] == ["ran\n"] * 2
    assert (machine.home / "log").read_text().split() == FRESH


def test_it_installs_where_flock_fails(machine):
    machine.python()
    (machine.home / "bin/flock").unlink()
    machine.script("bin/flock", "exit 65")
    assert machine.installs() == FRESH


def test_dolfinx_can_be_imported_first(machine):
    machine.python()
    machine.installs()
    libraries = machine.root / ".venv/lib"
    libraries.symlink_to(Path(sys.prefix, "lib"))
    script = "import dolfinx, fenics_micromorph; print(dolfinx.default_scalar_type.__name__)"
    assert machine.output(sys.executable, "-c", script, LD_LIBRARY_PATH="") == "float64\n"


@pytest.mark.parametrize(
    ("system", "processor", "needed"),
    [("linux", "x86_64", True), ("linux", "aarch64", False), ("darwin", "x86_64", False)],
)
def test_the_wheel_is_required_only_where_it_exists(system, processor, needed):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    (wheel,) = (Requirement(line) for line in project["dependencies"] if "dolfinx" in line)
    assert wheel.marker.evaluate({"sys_platform": system, "platform_machine": processor}) == needed


def test_the_command_runs_in_the_environment(machine):
    machine.python()
    machine.installs()
    machine.script("bin/mpirun", "echo the system mpirun")
    machine.script("my checkout/.venv/bin/mpirun", 'echo "$OPENBLAS_NUM_THREADS|$1|$PWD"')
    assert machine.output("mpirun", "a  b") == f"1|a  b|{machine.home}\n"
    assert machine.output("mpirun", OPENBLAS_NUM_THREADS="4").startswith("4|")
