import pytest
from support import ROOT


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    """The folder of the built manual."""
    from mkdocs.commands.build import build
    from mkdocs.config import load_config

    folder = tmp_path_factory.mktemp("site")
    build(load_config(str(ROOT / "mkdocs.yml"), site_dir=str(folder)))
    return folder
