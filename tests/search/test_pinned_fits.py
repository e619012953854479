"""The search finds what it found before. The tolerances allow for another processor's rounding."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pinned_fits import CASES, RECORD, measure

PINNED = json.loads(RECORD.read_text())


@pytest.mark.parametrize("name", CASES)
def test_a_fit_finds_what_is_pinned(name):
    found, pinned = measure(CASES[name]), PINNED[name]
    assert (found["solver"], found["warnings"]) == (pinned["solver"], pinned["warnings"])
    assert found["evaluations"] == pytest.approx(pinned["evaluations"], rel=0.1, abs=2)
    assert found["log_likelihood"] == pytest.approx(pinned["log_likelihood"], abs=0.05)
    assert_allclose(found["theta"], pinned["theta"], atol=0.03)
    assert_allclose(found["std"], pinned["std"], rtol=0.02)
    assert np.abs(np.subtract(found["mean"], pinned["mean"]) / pinned["std"]).max() < 0.02
