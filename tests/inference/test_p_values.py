"""Null values that are labelled, or that lie beyond what an interval can reach."""

import numpy as np
import pandas as pd
import pytest
from oracles import X8

from skboot import ExactBootstrap, MonteCarloBootstrap
from skboot.exceptions import EdgeWarning


@pytest.mark.parametrize("labelled", [dict, pd.Series])
def test_labelled_values_are_matched_by_name(labelled):
    fit = ExactBootstrap().fit(pd.DataFrame({"a": X8, "b": 2 * X8}))
    for ask, a, b in [
        (fit.p_value, 10, 20.5),
        (fit.distribution_.cdf, 10, 20.5),
        (fit.error_probability, 0.1, 0.3),
    ]:
        np.testing.assert_array_equal(ask(labelled({"b": b, "a": a})), ask([a, b]))
    with pytest.raises(ValueError, match="not the names of the outputs"):
        fit.p_value(labelled({"a": 10, "c": 20}))


@pytest.mark.parametrize("estimator", [ExactBootstrap(), MonteCarloBootstrap(random_state=0)])
def test_a_calibration_that_stops_at_the_edge_says_so(estimator):
    x = np.r_[X8[:7], 20]  # A third of the resamples lack the last row, and never reach the mean.
    fit = estimator.fit(x)
    with pytest.warns(EdgeWarning, match="calibrated limit"):
        fit.confidence_interval(method="calibrated")
    with pytest.warns(EdgeWarning, match="calibrated limit"):
        fit.p_value(21, method="calibrated")
    assert fit.p_value(11, method="calibrated") > 0.1


def test_the_sign_of_a_few_rows_rules_out_no_null():
    fit = ExactBootstrap().fit([0.1, 0.2, 0.15, 0.3, 6.0])
    assert fit.p_value(-1e-9, alternative="greater") == pytest.approx(0.5**5)  # The sign test's.
    assert fit.p_value(-1e-9, alternative="greater", method="studentized") > 0.05
    assert ExactBootstrap().fit(X8).p_value(-1) < 1e-3
