"""The notebook, in a real kernel."""

import base64
import io
import os

import nbclient
import nbformat
import numpy as np
import pytest
from PIL import Image
from support import ROOT


@pytest.mark.thorough
def test_every_cell_of_the_notebook_shows_one_picture(tmp_path, monkeypatch):
    # The kernel must not take itself for a rank of the tests' own job.
    for name in [name for name in os.environ if name.startswith(("PMI_", "PMIX_", "HYDRA_"))]:
        monkeypatch.delenv(name)
    # Whether progress is told depends on the machine's speed.
    monkeypatch.setenv("MICROMORPH_QUIET", "1")
    notebook = nbformat.read(ROOT / "demos" / "first_steps.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=240)
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        (shown,) = (output.data for output in cell.outputs if "data" in output)
        picture = Image.open(io.BytesIO(base64.b64decode(shown["image/png"]))).convert("L")
        assert np.std(picture) > 5
        assert len(shown["text/plain"]) < 200
        assert not [output for output in cell.outputs if output.get("name") == "stderr"]
    assert not list(tmp_path.iterdir())
