import pytest

from tests.support import reference_folder


@pytest.fixture(scope="session")
def reference():
    """The folder of reference plants, logs and pitfalls."""
    return reference_folder()
