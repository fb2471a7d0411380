"""Rows with no level, and levels with no row."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import stcp_jax as stcp
from stcp_jax.data.reading import read_groups, read_panel
from stcp_jax.data.treatment_input import read_treatment
from tests.data.tables import assert_same, noted, refused
from tests.results import examples

WEEKS = pd.date_range("2021-01-04", periods=30, freq="7D")
CUT = {"value": "cases", "cuts": [1, 3]}


def counts(times=WEEKS, seed=0):
    """No site has a case at the sixth time, and one of them has a case at each end."""
    rng = np.random.default_rng(seed)
    t, s = np.divmod(np.arange(4 * len(times)), 4)
    cases = np.where(t == 5, 0, rng.poisson(1.5, len(t)) + (s == 0))
    columns = {"site": s, "time": np.asarray(times)[t], "lat": 40 + s, "lon": 9, "cases": cases}
    return pd.DataFrame(
        columns | {"rain": rng.normal(size=len(t)), "people": 10 * s, "price": t**2}
    )


@pytest.mark.parametrize("seed", range(12))
def test_an_analysis_gets_the_same_panel_from_blank_rows_as_from_none(seed):
    rng, table = np.random.default_rng(seed), counts(seed=seed)
    kept = WEEKS[rng.random(30) < 0.7] if seed % 3 else WEEKS[1::2]
    blank = ~table.time.isin(kept) | (rng.random(len(table)) < 0.1)
    options = CUT | {"covariates": ["rain"], "trend": True, "season": 7.5}
    with_blanks = read_panel(table.assign(cases=table.cases.mask(blank)), **options)
    analysed, without = with_blanks.without_blank_times(), read_panel(table[~blank], **options)
    seen = without.levels > 0
    assert with_blanks.n_times == 30 > without.n_times
    np.testing.assert_allclose(analysed.covariates.values[seen], without.covariates.values[seen])
    assert_same(replace(analysed, covariates=without.covariates), without)
    assert_same(analysed.with_blank_times(), with_blanks)


@pytest.mark.usefixtures("kernels")
def test_detect_and_fit_count_no_blank_time_and_store_them(panel, tmp_path):
    seen = np.arange(60) % 50 > 4
    blanked = replace(panel, levels=panel.levels * seen[:, None])
    for run in (lambda p: stcp.detect(p, final_fit=False), lambda p: stcp.fit(p, [20], draws=25)):
        result = run(blanked)
        assert result.panel.blank.n_times == 10
        examples.assert_same(
            replace(result, panel=replace(result.panel, blank=None)), run(panel.at(seen))
        )
        assert run({"group": blanked}).results["group"].panel.n_times == 50
    result.save(tmp_path)
    assert_same(stcp.load(tmp_path).panel.with_blank_times(), blanked)
    with refused("50 in all"):
        stcp.fit(blanked, [55])


def test_an_effect_counts_no_blank_time():
    table = counts()
    table["cases"] = table.cases.mask(table.time.isin(WEEKS[2:9]))
    assert read_treatment(table, "2021-03-22", None, **CUT)[1].first == 4
    with refused("leaves 2 of its time points before it"):
        stcp.effect(read_panel(table, **CUT), at="2021-02-15")


@pytest.mark.parametrize(
    "times",
    [
        WEEKS,
        pd.date_range("2020-01-31", periods=30, freq="ME"),
        range(1990, 2020),
        np.arange(30) / 4,
    ],
)
@pytest.mark.parametrize("reading", [CUT, {"level": "cases"}])
def test_absent_gives_the_panel_that_the_zeros_would(times, reading):
    table = counts(times)
    options = reading | {"covariates": ["people"], "trend": True}
    panel = read_panel(table[table.cases > 0], absent=0, **options)
    assert_same(panel, read_panel(table, **options))
    assert noted(panel, f"The {(table.cases == 0).sum()} cells", "at 1 of the times")
    assert noted(read_panel(table[table.cases > 0], **options), "--absent 0")
    assert not noted(read_panel(table[1:], **options), "--absent")


def test_absent_spans_the_chosen_times_for_every_site_and_group():
    table = counts()
    table.loc[(table.site == 3) & (table.time > WEEKS[3]), "cases"] = 0
    sparse = table[table.cases > 0]
    window = {"start": WEEKS[5], "end": WEEKS[20]}
    assert_same(read_panel(sparse, absent=0, **window, **CUT), read_panel(table, **window, **CUT))
    groups = read_groups(sparse, "site", absent=0, **CUT)
    assert_same(groups["3"], read_groups(table, "site", **CUT)["3"])


def test_absent_leaves_a_blank_cell_missing_and_invents_no_covariate():
    table = counts()
    sparse = table[table.cases > 0].astype({"cases": float})
    sparse.loc[0, "cases"] = np.nan
    assert np.argwhere(read_panel(sparse, absent=0, **CUT).levels == 0).tolist() == [[0, 0]]
    assert noted(read_panel(sparse, absent=0, **CUT), "--recode '=0'")
    assert read_panel(sparse, absent=0, recode="=0", **CUT).levels.all()
    for name in ("rain", "price"):  # no row gives the price at the sixth time
        with refused("--absent", f"'{name}' is missing"):
            read_panel(sparse, absent=0, covariates=[name], **CUT)
    for value in ("few", "NA"):
        with refused("--absent", f"'{value}'"):
            read_panel(sparse, absent=value, **CUT)


def test_ordinary_levels_with_gaps_are_not_taken_for_counts():
    table = counts().rename(columns={"cases": "level"})
    assert not noted(read_panel(table[table.level > 0]), "--absent")
