import functools

import jobs
import pytest


@pytest.fixture(scope="session")
def uninterrupted():
    """The result of the small job under a method."""
    return functools.cache(lambda method="micromorphic": jobs.solve(jobs.model(method)))


@pytest.fixture
def case(tmp_path):
    """The small job as a case file."""
    path = tmp_path / "case.toml"
    path.write_text(jobs.CASE)
    return path
