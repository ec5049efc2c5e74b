import matplotlib
import pytest
from hypothesis import HealthCheck, settings
from sklearn.datasets import load_diabetes

matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture
def diabetes():
    return load_diabetes(return_X_y=True, as_frame=True, scaled=False)


@pytest.fixture
def without_hints(monkeypatch):
    """For tests that only ask whether a path is rejected. Explaining why takes far longer."""
    monkeypatch.setattr("penalized.grading.hints", lambda grades, question: [])
