"""The batched lasso engine's own gradient of Cox's model, against the definition."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from oracles import cox_terms

import penalized as pz
from penalized.data import prepare
from penalized.solving.paths.compiled_cox import batch_family


@given(
    seed=st.integers(0, 10**6),
    ties=st.sampled_from(["efron", "breslow"]),
    whole_weights=st.booleans(),
    latest_start=st.sampled_from([0, 0, 3]),
    spread=st.sampled_from([1.0, 1.0, 90.0]),
)
def test_the_residuals_are_those_of_the_partial_likelihood(
    seed, ties, whole_weights, latest_start, spread
):
    random, n = np.random.default_rng(seed), 40
    start, strata = random.integers(latest_start + 1, size=n), random.integers(3, size=n)
    stop, events = start + random.integers(1, 8, n), 1.0 * (random.random(n) < 0.5)
    assume(events.any())
    weights = 1.0 * random.integers(1, 4, n) if whole_weights else random.uniform(0.5, 2, n)
    y = {"start": start, "time": stop, "event": events, "stratum": strata}
    data = prepare(pz.Lasso(), random.random((n, 1)), y, family=pz.Cox(ties), sample_weight=weights)
    family, etas = batch_family(data), spread * random.standard_normal((3, n))
    assert latest_start or family is not data.family
    counts, shares, _ = cox_terms(np.column_stack([start, stop, strata]), events, weights, ties)
    for eta, residuals in zip(etas, family.residuals(data.y, etas, weights), strict=True):
        risks = shares * np.exp(eta)
        expected = weights * events - (counts / risks.sum(axis=1)) @ risks
        assert residuals == pytest.approx(expected, abs=1e-11)
