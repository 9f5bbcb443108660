"""Every damaged mesh ends in a result or an `InputError`, under the address sanitizer."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest


def library(name):
    command = [os.environ.get("CC", "cc"), f"-print-file-name={name}"]
    path = subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()
    if not Path(path).is_absolute():
        pytest.skip(f"the C compiler has no {name}")
    return path


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("seed", "cases"), [(0, 48), pytest.param(1, 2000, marks=pytest.mark.slow)]
)
def test_damaged_meshes(seed, cases, tmp_path):
    sanitized = {
        # The sanitizer must load first, and find the C++ library's exceptions when it does.
        "LD_PRELOAD": f"{library('libasan.so')} {library('libstdc++.so')}",
        "ASAN_OPTIONS": "detect_leaks=0",
        "MICROMORPH_CFLAGS": "-O0 -fsanitize=address",
    }
    command = [sys.executable, Path(__file__).with_name("fuzzing.py"), str(seed), str(cases)]
    run = subprocess.run(
        command, cwd=tmp_path, env=os.environ | sanitized, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr[-4000:]
    counts = json.loads(run.stdout.splitlines()[-1])
    assert counts["solved"] + counts["refused"] == cases
    assert min(counts.values()) > cases / 10
