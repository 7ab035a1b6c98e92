import pytest

from tests.library.files.cases import CASES


@pytest.fixture(params=CASES)
def case(request, tmp_path):
    """A fresh recording in each format."""
    return CASES[request.param](tmp_path)
