import csv

import columns
import compression
import compression_shear
import hexagonal
import numpy as np
import own_cell
import pytest
import reproduce_paper
from support import DIAMETER, RUBBER, SIZE

import fenics_micromorph as fm


def test_compression(tmp_path):
    result = compression.main(tmp_path)
    # The independent reference has the plain element, on a mesh that is 0.3 % too stiff.
    assert result.stress[-1] == pytest.approx(-0.04638, rel=0.01)
    with (tmp_path / "history.csv").open() as stream:
        assert [float(row["stress"]) for row in csv.DictReader(stream)] == pytest.approx(
            result.stress
        )
    assert {"curves.png", "cells.png"} <= {path.name for path in tmp_path.iterdir()}


@pytest.mark.thorough
def test_compression_with_shear_against_its_dns_and_pinned(tmp_path):
    homogenized, resolved = compression_shear.main(tmp_path)
    assert homogenized.stress[-1] == pytest.approx(-0.04807, rel=0.005)
    assert homogenized.stress[0] == pytest.approx(resolved.stress[0], rel=0.08)
    # A DNS's amplitude is the largest mean over one cell, here a quarter of the specimen.
    quarters = (homogenized.gauss_points > 2 * SIZE) @ [1, 2]
    v = np.abs(homogenized._record.series("q")[-1, :, 4])
    means = np.bincount(quarters, v) / np.bincount(quarters)
    assert means.max() == pytest.approx(resolved.amplitude[-1], rel=0.2)


@pytest.mark.thorough
def test_columns(tmp_path):
    short, slender = columns.main(tmp_path).values()
    # The independent reference is homogenized at 2 %, where its element hardly locks.
    assert [short.stress[3], slender.stress[3]] == pytest.approx([-0.01987, -0.01982], rel=0.01)
    dns = fm.DNS(fm.square_cell(SIZE, DIAMETER), RUBBER)
    for result, holes, gap in ((short, 12, 0.078), (slender, 30, 0.15)):
        resolved = fm.solve(dns, fm.rectangle(6 * SIZE, holes * SIZE), fm.compression(0.04), 1)
        assert 0 < result.stress[7] / resolved.stress[0] - 1 < gap + 0.005
    assert np.abs(short.displacement[-1, :, 0].mean()) < 0.01 * SIZE
    assert np.abs(slender.displacement[-1, :, 0].mean()) > 0.5 * SIZE


@pytest.mark.thorough
def test_the_three_hexagonal_patterns(tmp_path):
    amplitudes = hexagonal.main(tmp_path)
    for name, mix in {"shear": [1, 0, 0], "butterfly": [0, 1, 1], "flower": [1, 1, 1]}.items():
        assert amplitudes[name].max() > 0.03
        assert amplitudes[name] / amplitudes[name].max() == pytest.approx(mix, abs=0.02)


@pytest.mark.thorough
def test_a_cell_of_ones_own(tmp_path):
    homogenized, ensemble = own_cell.main(tmp_path)
    assert homogenized.stress[[5, 11]] == pytest.approx(ensemble.stress, rel=0.05)


@pytest.mark.thorough
def test_the_paper_in_quick_mode_picks_up_where_it_stopped(tmp_path):
    claims = reproduce_paper.main(tmp_path, quick=True)
    softest, stiffest, worst_at = claims["buckled"].values
    assert softest < stiffest < 0 and worst_at == 4
    assert claims["no pattern"].values[0] < 1e-9
    assert claims["mode"].values[0] > 0.98
    assert max(claims["amplitude"].values) < 0.1
    assert min(claims["closed-form"].values) > 10
    assert len(list(tmp_path.glob("*.png"))) == 8

    steps = sorted((tmp_path / "runs").glob("*/steps/*.npz"))
    written = [step.stat().st_mtime_ns for step in steps]
    runs = reproduce_paper.Runs(tmp_path / "runs", reproduce_paper.QUICK)
    runs.solve_all()
    assert [step.stat().st_mtime_ns for step in steps] == written
    assert reproduce_paper.claims.measure(runs) == claims
