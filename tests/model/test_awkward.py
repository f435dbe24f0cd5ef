import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import aplin
from tests.model.awkward import awkward_model, check_model


@pytest.mark.kernels
@settings(max_examples=50)
@given(st.integers(0, 300))
@example(85)  # A sweep's gaps were tiny while pricing's were not, so no cycle counted as slow.
def test_awkward_models_converge_with_a_true_certificate(seed):
    assert check_model(seed).success


@pytest.mark.parametrize("seed", range(0, 100, 5))
def test_cvxpy_finds_nothing_better_on_awkward_models(seed):
    f, blocks, penalties, size = awkward_model(seed)
    result = aplin.minimize(f, blocks, penalty=penalties, tol=1e-7 * size)
    check = aplin.verify(f, blocks, result, penalty=penalties)
    assert check.objective - check.reference <= result.gap + 1e-6 * max(1, size, check.reference)
