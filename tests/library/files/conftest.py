import gc

import pytest

from tests.library.files.cases import CASES


@pytest.fixture(params=CASES)
def case(request, tmp_path):
    """A fresh recording in each format."""
    return CASES[request.param](tmp_path)


@pytest.fixture
def after_neo():
    """neo leaves files open. Collect them while this test still ignores the warning."""
    yield
    gc.collect()
