import pytest

from rtlfp.settings import Settings
from tests.switching import calibrated


@pytest.fixture(params=["uncalibrated", "calibrated"])
def settings(request):
    return calibrated() if request.param == "calibrated" else Settings()
