"""Files of each format. Every later release must open them; never write them again."""

import shutil
from pathlib import Path

import design4
import format2
import numpy as np
import pytest
from support import RUBBER, mismatch

import fenics_micromorph as fm
from fenics_micromorph.cli.main import main
from fenics_micromorph.kinematics.given import PRESSURE
from fenics_micromorph.models.base import core_of

STORED = Path(__file__).with_name("stored")
METHODS = ["micromorphic", "surrogate"]


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(STORED, tmp_path / "stored")


def resume_and_repeat(case, out):
    """Resume a stored run from its own case, and run it afresh with the element that made it."""
    folder, plain = case.parent, case.with_name("plain.toml")
    plain.write_text(case.read_text().replace("[method]", '[method]\nelement = "plain"'))
    assert main(["run", str(case), "--out", str(folder / out), "--quiet", "--resume"]) == 0
    assert main(["run", str(plain), "--out", str(folder / "fresh"), "--quiet"]) == 0
    assert fm.load(folder / out).summary["method"]["element"] == "plain"


@pytest.mark.parametrize("method", METHODS)
def test_a_stored_result_opens_whole(method, tmp_path):
    result = fm.load(STORED / method)
    history = np.genfromtxt(STORED / method / "history.csv", delimiter=",", names=True)
    assert result.stress == pytest.approx(history["stress"], rel=1e-12)
    assert result.reactions["top"][:, 1] == pytest.approx(history["reaction_top_y"], rel=1e-12)
    assert np.abs(result.v).max(axis=(1, 2)) == pytest.approx(history["amplitude"], abs=1e-12)
    assert mismatch(result.P1[-1, :, 1, 1], result.stress[-1]) < 1e-7
    assert 0.03 < result.critical_strain < 0.06
    result.plot_microstructure(tmp_path / "picture.png")
    assert (tmp_path / "picture.png").stat().st_size > 5000


@pytest.mark.parametrize(("method", "tolerance"), [("micromorphic", 1e-8), ("surrogate", 0.01)])
@pytest.mark.thorough
def test_a_stored_checkpoint_resumes(folder, method, tolerance):
    case = folder / f"{method}.toml"
    longer = (
        case.read_text().replace("strain = 0.06", "strain = 0.09").replace("steps = 2", "steps = 3")
    )
    case.write_text(longer)
    resume_and_repeat(case, method)
    resumed, fresh = fm.load(folder / method), fm.load(folder / "fresh")
    assert resumed.stress[:2].tolist() == fm.load(STORED / method).stress.tolist()
    assert resumed.stress == pytest.approx(fresh.stress, rel=tolerance)


@pytest.mark.thorough
def test_a_stored_dns_resumes_on_its_own_mesh(folder):
    case = folder / "dns.toml"
    case.write_text(case.read_text().replace("0.06", "0.09").replace("steps = 2", "steps = 3"))
    resume_and_repeat(case, "dns")
    stored, resumed, fresh = map(fm.load, (STORED / "dns", folder / "dns", folder / "fresh"))
    assert np.array_equal(resumed.points, stored.points) and len(fresh.points) != len(stored.points)
    assert resumed.stress[:2].tolist() == stored.stress.tolist()
    assert resumed.stress == pytest.approx(fresh.stress, rel=0.03)


def test_a_stored_surrogate_opens():
    model = fm.Micromorphic(fm.read_cell(STORED / "cell.msh", modes="square"), RUBBER)
    surrogate = fm.Surrogate(model, file=STORED / "surrogate" / "surrogate.npz")
    core_of(surrogate).fit.refit(np.inf)
    q = np.array([0, 0, 0, -0.055, 0.4, 0, 0.02])
    exact = fm.Micromorphic(model.cell, RUBBER, element="plain").response(q).stress
    assert mismatch(core_of(surrogate).fit.responses(q[None])[0].stress, exact) < 0.02
    assert surrogate.response(q).stress == pytest.approx(exact)


def test_another_element_than_the_stored_one_is_refused(folder):
    model = format2.full_model("mixed")
    with pytest.raises(fm.InputError, match="made with element='plain'"):
        fm.Surrogate(model, file=folder / "format2" / "surrogate.npz")
    with pytest.raises(fm.InputError, match=r"cannot resume.*method"):
        out = folder / "format2" / "result"
        format2.solve(fm.Surrogate(model), [1.0, 2.5, 3.0], out=out, resume=True)


def test_format_1_gains_what_it_lacks():
    result = fm.load(STORED / "micromorphic")
    assert result.critical_strains.tolist() == [result.critical_strain]
    assert np.isnan(result.H).all() and not result.pressure.any()


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("name", "element"), [("format2", "plain"), ("format3", "mixed"), ("format4", "mixed")]
)
def test_later_formats_open_and_resume(folder, name, element):
    out, path = folder / name / "result", [1.0, 2.5, 3.0]
    stored = fm.load(out)
    history = np.genfromtxt(out / "history.csv", delimiter=",", names=True)
    assert stored.stress == pytest.approx(history["stress"], rel=1e-12)
    assert stored.pressure == pytest.approx([-0.004, -0.01]) and stored.amplitude[-1] > 0.1
    stored.plot_microstructure(out / "picture.png")
    surrogate = fm.Surrogate(format2.full_model(), file=out.with_name("surrogate.npz"))
    assert len(core_of(surrogate).under((PRESSURE,)).fit.q) > 5
    resumed = format2.solve(surrogate, path, out=out, resume=True)
    assert resumed.stress == pytest.approx(
        format2.solve(format2.full_model(element), path).stress, rel=0.01
    )


@pytest.mark.thorough
def test_a_stored_design_keeps_its_derivatives_and_resumes(folder):
    out = folder / "design4"
    stored, fresh = fm.load(out), design4.solve([0.05, 0.06])
    for name, part in (("stress", slice(1)), ("critical_load", ...)):
        for value, found in stored.derivative(name).items():
            assert mismatch(found, np.asarray(fresh.derivative(name)[value])[part]) < 1e-4
    resumed = design4.solve([0.05, 0.06], out=out, resume=True)
    assert resumed.stress == pytest.approx(fresh.stress, rel=1e-6)
    assert mismatch(*(run.derivative("stress")["diameter"] for run in (resumed, fresh))) < 1e-4


def test_format_4_keeps_the_law_of_its_solid():
    stored = fm.load(STORED / "format4/result")
    plate = stored.local(at=(10, 45))
    # The plate carries the whole load.
    mean = np.average(plate.P[:, 1, 1], weights=plate.weights)
    assert mean == pytest.approx(stored.reactions["top"][-1, 1] / 20, rel=1e-4)
