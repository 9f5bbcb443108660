"""Cells and specimens show themselves."""

import io

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image
from support import SIZE

import fenics_micromorph as fm


def colours(figure, *points):
    surface = FigureCanvasAgg(figure)
    surface.draw()
    x, y = figure.axes[0].transData.transform(points).astype(int).T
    return [tuple(pixel) for pixel in np.asarray(surface.buffer_rgba())[-y, x, :3].tolist()]


def names(figure):
    return {text.get_text() for text in figure.axes[0].texts}


def test_a_cell_shows_its_holes(coarse_cell):
    hole, solid = colours(coarse_cell.plot(), (SIZE / 2, SIZE / 2), (0.03 * SIZE, 0.1 * SIZE))
    assert hole == (255, 255, 255) and solid[0] < 200


def test_a_specimen_shows_its_regions_and_boundaries_in_given_axes():
    specimen = fm.rectangle(40, 30, regions={"core": fm.shapes.box(x=(10, 20))})
    figure = Figure()
    assert specimen.plot(ax=figure.add_subplot()) is figure
    left, core, right = colours(figure, (5, 8), (15, 8), (30, 8))
    assert left == right != core
    assert names(figure) == {"bottom", "top", "left", "right"}


def test_what_is_no_axes_is_refused():
    with pytest.raises(fm.InputError, match="Matplotlib axes"):
        fm.infinite().plot(ax=Figure())


@pytest.mark.thorough
def test_a_box_names_the_faces_that_can_be_seen(tmp_path):
    assert names(fm.box(3, 4, 2).plot(tmp_path / "box.svg")) == {"top", "right", "front"}
    assert "<svg" in (tmp_path / "box.svg").read_text()


@pytest.mark.thorough
@pytest.mark.parametrize(
    "make", [fm.infinite, lambda: fm.strip(30), lambda: fm.cubic_cell(1, 1.1, 0.5)]
)
def test_a_notebook_gets_a_picture(make):
    pixels = np.asarray(Image.open(io.BytesIO(make()._repr_png_())).convert("RGB")).astype(int)
    assert 0.1 < (pixels[..., 2] > pixels[..., 0] + 20).mean() < 0.9
