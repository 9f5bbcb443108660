"""Files of each format. Every later release must open them; never write them again."""

import re
import shutil
from pathlib import Path

import design4
import format2
import jobs
import numpy as np
import pytest
from support import DIAMETER, RUBBER, SIZE, mismatch, responses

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
    """Resume a run of format 1 from its own case, and run it afresh with its options."""
    folder, paper = case.parent, case.with_name("paper.toml")
    options = '[method]\nkinematics = "window"\nturning = false\ncontact = false'
    paper.write_text(case.read_text().replace("[method]", options))
    assert main(["run", str(case), "--out", str(folder / out), "--quiet", "--resume"]) == 0
    assert main(["run", str(paper), "--out", str(folder / "fresh"), "--quiet"]) == 0
    resumed, fresh = fm.load(folder / out), fm.load(folder / "fresh")
    assert resumed.summary["method"] == fresh.summary["method"] and resumed.summary["complete"]
    assert resumed.stress[:2].tolist() == fm.load(STORED / out).stress.tolist()
    step = 100 * abs(resumed.stress[1] / fresh.stress[1] - 1)
    said = re.search(r"step of (\S+) %", resumed.summary["warnings"]["upgrade"])
    assert float(said[1]) == pytest.approx(step, rel=0.05)
    assert jobs.contents(folder / out / "format-1").items() <= jobs.contents(STORED / out).items()
    assert fm.load(folder / out / "format-1").stress.tolist() == resumed.stress[:2].tolist()
    return resumed, fresh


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
    resumed, fresh = resume_and_repeat(case, method)
    assert resumed.stress[2] == pytest.approx(fresh.stress[2], rel=tolerance)
    assert mismatch(resumed.displacement, fresh.displacement) < tolerance

    # From here on it is a run like any other.
    case.write_text(longer.replace("0.09", "0.12").replace("steps = 3", "steps = 4"))
    assert main(["run", str(case), "--out", str(folder / method), "--quiet", "--resume"]) == 0
    again = fm.load(folder / method)
    assert again.stress[:3].tolist() == resumed.stress.tolist() and len(again.stress) == 4
    assert "upgrade" in again.summary["warnings"]


@pytest.mark.thorough
def test_a_stored_dns_resumes_on_todays_mesh(folder):
    case = folder / "dns.toml"
    case.write_text(case.read_text().replace("0.06", "0.09").replace("steps = 2", "steps = 3"))
    resumed, fresh = resume_and_repeat(case, "dns")
    assert len(resumed.points) == len(fresh.points) != len(fm.load(STORED / "dns").points)
    assert resumed.stress[2] == pytest.approx(fresh.stress[2], rel=1e-8)
    assert mismatch(resumed.displacement, fresh.displacement) < 1e-8


@pytest.mark.parametrize("method", ["micromorphic", "dns"])
@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("[load]", "[material]\nc1 = 0.56\n[load]", "material"),
        ("height = 39.88", "height = 59.82", "specimen"),
        ("[load]", "[load]\nshear = 0.01", "load"),
        ("[method]", "[method]\ncontact = true", "method"),
        ('kind = "file"\nfile = "cell.msh"', "diameter = 8.6\nmesh_size = 2.5", "cell"),
    ],
)
def test_a_stored_run_refuses_another_case(folder, capsys, method, old, new, cause):
    case = folder / f"{method}.toml"
    case.write_text(case.read_text().replace(old, new).replace("0.06", "0.09"))
    assert main(["run", str(case), "--out", str(folder / method), "--quiet", "--resume"]) == 2
    assert re.search(f"cannot resume.*{cause}.* changed", capsys.readouterr().err)
    assert jobs.contents(folder / method) == jobs.contents(STORED / method)


def test_a_finished_run_stays_as_it_is(folder):
    model, out = fm.Micromorphic(stored_cell(), RUBBER), folder / "micromorphic"
    result = fm.solve(model, fm.strip(39.88, mesh=3), fm.compression(0.06), 2, out=out, resume=True)
    assert result.stress.tolist() == fm.load(STORED / "micromorphic").stress.tolist()
    assert jobs.contents(out) == jobs.contents(STORED / "micromorphic")
    assert len(result.local(at=(5, 20)).weights)


def test_the_command_keeps_the_surrogate_of_a_finished_run(folder):
    case, out = folder / "surrogate.toml", folder / "surrogate"
    assert main(["run", str(case), "--out", str(out), "--quiet", "--resume"]) == 0
    assert jobs.contents(out).items() >= jobs.contents(STORED / "surrogate").items()


def stored_cell():
    return fm.read_cell(STORED / "cell.msh", modes="square")


def test_a_stored_surrogate_is_solved_again():
    model, path = fm.Micromorphic(stored_cell(), RUBBER), STORED / "surrogate/surrogate.npz"
    fit = core_of(fm.Surrogate(model, file=path)).fit
    assert len(fit.q) > 0.9 * len(np.load(path)["q"])
    assert mismatch(fit.condensed[-1], responses(core_of(model), fit.q[-1]).packed()[0]) < 1e-3
    other = fm.Micromorphic(stored_cell(), fm.materials.bertoldi(c1=0.56, c2=0.3, bulk=55.0))
    with pytest.raises(fm.InputError, match="another material"):
        fm.Surrogate(other, file=path)


@pytest.mark.parametrize("mesh_size", [SIZE / 4, None])
def test_the_cells_of_a_stored_run_are_solved_on_its_own_mesh(mesh_size):
    stored = fm.load(STORED / "micromorphic")
    model = fm.Micromorphic(fm.square_cell(SIZE, DIAMETER, mesh_size=mesh_size), RUBBER)
    fields = stored.local(at=(5, 20), model=model)
    mean = fields.weights @ fields.P[:, 1, 1] / (2 * SIZE) ** 2
    assert mean == pytest.approx(stored.stress[-1], rel=2e-3)


def test_format_1_gains_what_it_lacks():
    result = fm.load(STORED / "micromorphic")
    assert result.critical_strains.tolist() == [result.critical_strain]
    assert np.isnan(result.H).all() and not result.pressure.any()


@pytest.mark.thorough
@pytest.mark.parametrize("name", sorted(path.name for path in STORED.glob("format*")))
def test_later_formats_open_and_resume(folder, name):
    out, path = folder / name / "result", [1.0, 2.5, 3.0]
    stored = fm.load(out)
    history = np.genfromtxt(out / "history.csv", delimiter=",", names=True)
    assert stored.stress == pytest.approx(history["stress"], rel=1e-12)
    assert stored.pressure == pytest.approx([-0.004, -0.01]) and stored.amplitude[-1] > 0.1
    stored.plot_microstructure(out / "picture.png")
    surrogate = fm.Surrogate(format2.full_model(), file=out.with_name("surrogate.npz"))
    assert len(core_of(surrogate).under((PRESSURE,)).fit.q) > 5
    resumed = format2.solve(surrogate, path, out=out, resume=True)
    fresh = format2.solve(format2.full_model(turning=name >= "format5"), path)
    assert resumed.stress[:2].tolist() == stored.stress.tolist()
    assert resumed.stress[2] == pytest.approx(fresh.stress[2], rel=0.01)
    # Only that one has the plain element.
    assert ("upgrade" in resumed.summary["warnings"]) == (name == "format2")


def test_a_stored_design_has_its_pinned_derivatives():
    """As the release that wrote it gave them."""
    stored = fm.load(STORED / "design4")
    stress, critical = stored.derivative("stress"), stored.derivative("critical_load")
    assert mismatch(stress["diameter"], [[0.00559184, 0.01445626, 0.01732451, 0.00774664]]) < 1e-6
    assert mismatch(critical["diameter"], [7.494e-5, -0.01270712, -0.01681546, -0.00286508]) < 1e-6
    assert [*stress["c1"], critical["c1"]] == pytest.approx([-0.07625039, -4.402859e-4])


@pytest.mark.thorough
def test_a_stored_design_resumes(folder):
    out, fresh = folder / "design4", design4.solve([0.05, 0.06], turning=False)
    resumed = design4.solve([0.05, 0.06], out=out, resume=True)
    assert resumed.stress[0] == fm.load(STORED / "design4").stress[0]
    assert resumed.stress[1] == pytest.approx(fresh.stress[1], rel=1e-6)
    assert mismatch(*(run.derivative("stress")["diameter"] for run in (resumed, fresh))) < 1e-4


@pytest.mark.thorough
@pytest.mark.filterwarnings("error::fenics_micromorph.ValidityWarning")
@pytest.mark.parametrize("name", ["format5/result", "design4"])
def test_cells_of_the_earlier_mixed_element_are_solved_with_todays(name):
    stored, regions = fm.load(STORED / name), {"plate": fm.Solid(RUBBER)}
    model = design4.model() if name == "design4" else regions | {"core": format2.full_model()}
    fields = stored.local(at=stored.gauss_points[1], model=model)
    # The macro stress has the pressure in the holes too.
    solid = fields.P[:, 1, 1] + stored.pressure[-1]
    mean = fields.weights @ solid / np.ptp(fields.nodes, axis=0).prod() - stored.pressure[-1]
    assert mean == pytest.approx(stored.P1[-1, 1, 1, 1], rel=0.03)
    assert stored.plot_cells(colour="stretch") and stored.plot_microstructure(colour="stretch")


def test_format_4_keeps_the_law_of_its_solid():
    stored = fm.load(STORED / "format4/result")
    plate = stored.local(at=(10, 45))
    # The plate carries the whole load.
    mean = np.average(plate.P[:, 1, 1], weights=plate.weights)
    assert mean == pytest.approx(stored.reactions["top"][-1, 1] / 20, rel=1e-4)


def test_a_dns_of_format_5_keeps_its_element():
    """Only the stresses of the element that was solved balance the run's force."""
    stored = fm.load(STORED / "dns5")
    fields = stored.local()
    assert len(fields.weights) == 6 * len(stored.elements)
    mean = fields.weights @ fields.P[:, 1, 1] / (2 * SIZE) ** 2
    assert mean == pytest.approx(stored.stress[-1], rel=1e-7)
