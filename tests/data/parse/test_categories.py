import numpy as np
import pandas as pd
import pytest

from stcp_jax.data.reading import read_panel
from stcp_jax.posterior.requests import read_request
from tests.data.tables import clean_frame, noted, raw, refused


def with_rule(*by_site):
    frame = clean_frame()
    return frame.assign(rule=frame.site.map(dict(zip(sorted({*frame.site}), by_site, strict=True))))


def test_words_become_indicators_against_the_first():
    panel = read_panel(with_rule("partial", "None", "full"), covariates=["rule"])
    assert panel.covariates.names == ("rule=None vs full", "rule=partial vs full")
    np.testing.assert_allclose(raw(panel.covariates)[0], [[0, 1], [1, 0], [0, 0]], atol=1e-12)
    assert panel.covariates.is_yes_no.all() and noted(panel, "compared with 'full'")


def test_an_ordered_categorical_keeps_its_first():
    frame = with_rule("mid", "low", "high")
    frame["rule"] = pd.Categorical(frame.rule, ["low", "mid", "high"], ordered=True)
    names = read_panel(frame, covariates=["rule"]).covariates.names
    assert names == ("rule=mid vs low", "rule=high vs low")


def test_other_spellings_are_one_category():
    panel = read_panel(with_rule("mild", "ｍｉｌｄ.", "strict"), covariates=["rule"])
    assert panel.covariates.names == ("rule=strict vs mild",)


def test_bands_are_categories():
    names = read_panel(with_rule("0-17", "18-64", "65+"), covariates=["rule"]).covariates.names
    assert names == ("rule=18-64 vs 0-17", "rule=65+ vs 0-17")


@pytest.mark.parametrize(
    ("cells", "cause"),
    [(("1.5", "high", "2"), "not a number"), ("aaa", "2 to 30"), (("a", "b", ""), "is missing")],
)
def test_what_is_no_category_is_refused(cells, cause):
    with refused(cause):
        read_panel(with_rule(*cells), covariates=["rule"])


def test_a_prediction_takes_the_same_words():
    frame = with_rule("a", "b", "c")
    panel = read_panel(frame, covariates=["rule"])
    given = read_request(panel, frame.head(2).assign(rule=["C", "a"]), 0, {}).given
    assert {name: list(x) for name, x in given.items()} == {
        "rule=b vs a": [0, 0],
        "rule=c vs a": [1, 0],
    }
    with refused("'d'", "is not among"):
        read_request(panel, frame.head(1).assign(rule="d"), 0, {})
