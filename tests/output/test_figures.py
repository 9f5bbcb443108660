"""Pictures as figures: with no path, in a user's axes, in a notebook, and in other colours."""

import io
import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

import fenics_micromorph as fm
from fenics_micromorph.cli.main import main


def test_a_curve_goes_into_a_users_axes_with_the_quantities_chosen(stored):
    result, ax = pickle.loads(pickle.dumps(fm.load(stored("strip")))), Figure().add_subplot()
    assert result.plot(ax=ax, x="displacement_top_y", y="reaction_top_y") is ax.figure
    assert ax.figure.axes == [ax] and len(repr(result)) < 100
    last = result.support_displacements["top"][-1, 1], result.reactions["top"][-1, 1]
    assert ax.lines[0].get_xydata()[-1] == pytest.approx(last)
    for message, draw in {
        "Did you mean 'reaction_top_y'": lambda: result.plot(y="reaction_top_z"),
        "Matplotlib axes": lambda: result.plot_fields(ax="left"),
        "give axes as ax": lambda: result.plot(ax),
        "Did you mean 'von_mises'": lambda: result.plot_cells(colour="vonmises"),
        "2 axes": lambda: result.plot_microstructure(ax=ax, beside=result),
        "model=": lambda: result.plot_microstructure(colour="stretch"),
    }.items():
        with pytest.raises(fm.InputError, match=message):
            draw()


@pytest.mark.thorough
def test_results_and_figures_show_themselves(stored):
    result = fm.load(stored("dns"))
    for shown in (result, result.plot_fields(step=1, colour="von_mises")):
        pixels = np.asarray(Image.open(io.BytesIO(shown._repr_png_())).convert("RGB"), dtype=int)
        assert (np.ptp(pixels, axis=2) > 60).mean() > 0.003


@pytest.mark.thorough
def test_a_rebuilt_solid_has_the_colours_of_the_dns(stored, coarse_model):
    means = []
    for name, model in (("strip", coarse_model), ("dns", None)):
        ax = Figure().add_subplot()
        fm.load(stored(name)).plot_microstructure(step=1, colour="stretch", model=model, ax=ax)
        means.append(np.percentile(np.asarray(ax.collections[0].get_array()) - 1, 90))
    assert means[0] == pytest.approx(means[1], rel=0.15)


@pytest.mark.thorough
def test_the_command_colours_the_solid(case, tmp_path, capsys):
    out = str(tmp_path / "out")
    assert main(["run", str(case), "--out", out, "--quiet"]) == 0
    command = ["plot", out, "--colour", "von_mises", "--axes", "load", "P22"]
    assert main(command) != 0 and "--case" in capsys.readouterr().err
    assert main([*command, "--case", str(case)]) == 0
    assert capsys.readouterr().out.count("Wrote") == 4
