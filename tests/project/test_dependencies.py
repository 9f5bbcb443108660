"""The floors of pyproject.toml are the one statement of what the package needs."""

import re
import tomllib

import pytest
from packaging.requirements import Requirement
from support import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
NEEDED = [Requirement(line) for line in PROJECT["dependencies"]]
IN_CONDA = {"gmsh": "python-gmsh", "matplotlib": "matplotlib-base"}


@pytest.mark.parametrize("needed", NEEDED, ids=lambda needed: needed.name)
def test_each_has_a_floor_that_the_pins_and_conda_keep_to(needed):
    (floor,) = (part for part in needed.specifier if part.operator == ">=")
    pins = dict(re.findall(r"^(\S+)==(\S+)", (ROOT / "requirements.txt").read_text(), re.M))
    assert pins[needed.name] in needed.specifier
    # conda has DOLFINx under other names.
    if not needed.marker:
        name = IN_CONDA.get(needed.name, needed.name)
        assert f"- {name}{floor}\n" in (ROOT / "environment.yml").read_text()
