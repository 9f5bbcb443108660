"""Every writer names the file or the folder that it cannot write, and spoils no older file."""

import contextlib
import errno
import os
import re
import resource
from unittest import mock

import pytest
from support import RUBBER

import fenics_micromorph as fm
from fenics_micromorph.cli import commands

BLOCK, SHEAR = fm.rectangle(20, 20), (fm.infinite(), fm.uniform(H12=0.01), 1)


@pytest.fixture(scope="module")
def writers(coarse_model, uninterrupted):
    return {
        "a.dxf": lambda path: fm.export(path, coarse_model, BLOCK),
        "a.svg": lambda path: fm.export(path, coarse_model, BLOCK),
        "a.stl": lambda path: fm.export(path, coarse_model, BLOCK, thickness=1),
        "a.png": uninterrupted().plot,
        "a.pdf": uninterrupted().plot,
    }


@contextlib.contextmanager
def room_for(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize("name", ["a.dxf", "a.svg", "a.stl", "a.png", "a.pdf"])
def test_a_disk_that_fills_early_or_late(writers, tmp_path, name):
    writers[name](path := tmp_path / name)
    whole = path.read_bytes()
    for room in (100, len(whole) - 100):
        named = pytest.raises(OSError, match=f"cannot write {re.escape(str(path))}: File too large")
        with named, room_for(room):
            writers[name](path)
        assert os.listdir(tmp_path) == [name] and path.read_bytes() == whole
    with pytest.raises(OSError, match=f"cannot write .*{name}: Not a directory"):
        writers[name](path / "below" / name)


def test_init_leaves_no_part_of_a_case(tmp_path):
    with pytest.raises(OSError, match=r"cannot write .*new\.toml"), room_for(100):
        commands.init(tmp_path / "new.toml")
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize(("code", "kind"), [(errno.EROFS, fm.InputError), (errno.ENOSPC, OSError)])
def test_a_folder_that_takes_no_file_is_named_before_any_solve(tmp_path, code, kind):
    def family(shear):
        law = fm.materials.neo_hookean(shear=shear, bulk=9)
        return fm.FirstOrder(fm.square_cell(10, 0, mesh_size=10), law)

    def refusing(path, *args, opened=os.open):
        if str(path).startswith(str(tmp_path)):
            raise OSError(code, os.strerror(code))
        return opened(path, *args)

    design, target = fm.Design(family, shear=(1, 2)), fm.targets.curve(1)
    for job in (
        lambda: fm.optimize(design, *SHEAR, objective=target, out=tmp_path),
        lambda: fm.solve(fm.Solid(RUBBER), *SHEAR, out=tmp_path),
    ):
        named = pytest.raises(kind, match=f"cannot use the folder .*: {os.strerror(code)}")
        with named, mock.patch("os.open", refusing):
            job()
