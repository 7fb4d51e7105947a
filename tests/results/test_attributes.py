"""Tools that look at every attribute, as debuggers and table packages do, find no trap."""

import inspect

import pytest

import crossppi_sm as cp

from ..helpers import quick


def test_every_member_can_be_looked_at(res, survey, tmp_path):
    res.save(tmp_path / "fit.json")
    loaded, classical = cp.load(tmp_path / "fit.json"), quick(survey, lam=0)
    classes = cp.cross_ppi_mnlogit("region ~ age", survey, lam=0)
    derived = res.get_margeff(), res.get_prediction(), res.conf_set(), res.plan("age", width=150)
    for thing in (res, loaded, classical, classes, classes.equation("North"), *derived):
        assert inspect.getmembers(thing)
    assert [hasattr(fit, "imputations") for fit in (res, loaded, classical)] == [True, False, False]
    estimated = quick(survey, label_prob="~ age")
    assert [hasattr(fit, "label_prob") for fit in (estimated, res, loaded)] == [True, False, False]
    with pytest.raises(cp.errors.OptionError, match="estimated no probabilities"):
        _ = res.label_prob
    with pytest.raises(cp.errors.SavedFitError, match="loaded from a file"):
        _ = loaded.label_prob
