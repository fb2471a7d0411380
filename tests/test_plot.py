import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib import dates
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from stcp_jax import InputError, load, plot
from stcp_jax.model.simulation import Segment, simulate
from stcp_jax.report.figures.style import level_colours
from stcp_jax.search.verdicts import judge
from tests.report.examples import square, with_outlines
from tests.results.examples import example_detection, example_fit, example_groups, peaked_evidence

RESULT, GROUPS = example_detection(), example_groups()
PANEL = RESULT.panel
ARGUMENTS = {"level_map": [1], "coefficient_map": ["z1"], "covariate": ["x1"], "trace": ["phi_us"]}


def colour_at(ax, x, y):
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    column, row = ax.transData.transform((x, y))
    return np.asarray(canvas.buffer_rgba())[-int(row) - 1, int(column)] / 255


@pytest.mark.parametrize("name", plot.__all__)
def test_each_figure_draws_on_the_axes_it_is_given(name):
    ax = Figure().add_subplot()
    source = GROUPS if name.startswith("group") else RESULT
    if name == "decomposition":
        source = load(Path(__file__).parent / "storage" / "find_format_1")
    assert getattr(plot, name)(source, *ARGUMENTS.get(name, []), ax=ax) is ax
    assert ax.has_data()


def test_plotting_loads_neither_pyplot_nor_jax_and_changes_no_setting():
    code = (
        "import io, sys, matplotlib, stcp_jax as stcp\n"
        "before = matplotlib.rcParams.copy()\n"
        "stcp.plot.levels(stcp.simulate([stcp.Segment(5)])).figure.savefig(io.BytesIO())\n"
        "assert dict.__eq__(before, matplotlib.rcParams)\n"
        "assert not {'matplotlib.pyplot', 'jax'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_heatmap_puts_each_level_at_its_site_and_date():
    ax = plot.levels(PANEL)
    names = [label.get_text() for label in ax.get_yticklabels()]
    assert names[0] == PANEL.sites[PANEL.coordinates[:, 0].argmax()]
    for t, site in [(3, 0), (30, 5), *np.argwhere(PANEL.levels == 0)[:1]]:
        level = PANEL.levels[t, site]
        colour = colour_at(
            ax, dates.datestr2num(PANEL.time_labels[t]), names.index(PANEL.sites[site])
        )
        expected = level_colours(PANEL)[0](level - 1 if level else np.nan)
        np.testing.assert_allclose(colour, expected, atol=0.01)


def test_changes_lie_between_their_dates_under_their_credible_sets():
    ax = plot.series(RESULT)
    day = dates.datestr2num(PANEL.time_labels)
    assert [line.get_xdata()[0] for line in ax.lines[1:]] == [day[19] + 3.5, day[44] + 3.5]
    assert RESULT.changes[0].credible_set == (18, 19, 20, 21, 22)
    assert (ax.patches[0].get_x(), ax.patches[0].get_width()) == (day[17], 35)


def test_a_change_too_near_an_end_is_dashed():
    edge = judge(1, 60, peaked_evidence(60, {5: 20}), 12)
    (line,) = plot.shares(example_detection(changes=(), tests=(edge,))).lines
    assert line.get_linestyle() == "--"
    assert line.get_xdata()[0] == dates.datestr2num(PANEL.time_labels[4]) + 3.5


@pytest.mark.parametrize(
    "place", [Figure.add_subplot, lambda figure: figure.add_axes((0, 0, 1, 1))]
)
def test_the_probability_of_a_change_lies_under_the_data_on_the_same_axis(place):
    evidence = peaked_evidence(60, {30: 5}, width=0.1)
    result = example_detection(changes=(), tests=(judge(1, 60, evidence, 12),))
    above, below = plot.change_probability(result, ax=place(Figure())).figure.axes
    assert above.get_shared_x_axes().joined(above, below)
    assert below.get_position().y1 < above.get_position().y0
    heights, edges, _ = below.patches[0].get_data()
    peak, factor = heights.argmax(), np.exp(evidence.log_bf)
    assert edges[peak : peak + 2].tolist() == dates.datestr2num(PANEL.time_labels[29:31]).tolist()
    assert heights.sum() == pytest.approx(factor / (1 + factor))


def test_shares_count_only_the_sites_that_report():
    lowest = plot.shares(PANEL).patches[-1].get_data().values
    np.testing.assert_allclose(lowest, (PANEL.levels == 1).sum(1) / (PANEL.levels > 0).sum(1))


def test_lines_show_window_means_and_raw_covariates():
    line = plot.window_averages(PANEL, window=5, highlight=["site2"]).lines[0]
    window = PANEL.levels[8:13, 1]
    assert line.get_ydata()[10] == pytest.approx(window[window > 0].mean())
    x = PANEL.covariates
    line = plot.covariate(PANEL, "x1", highlight="site2").lines[0]
    np.testing.assert_allclose(line.get_ydata(), x.centre + x.scale * x.values[:, 1, 0])


def test_a_long_gap_is_blank_and_shortened():
    panel = simulate([Segment(20)], n_sites=3, times=[*range(10), *range(600, 610)])
    ax = plot.levels(panel)
    day = dates.datestr2num(panel.time_labels)
    np.testing.assert_allclose(
        colour_at(ax, day.mean(), 1), level_colours(panel)[0](np.nan), atol=0.01
    )
    x = ax.transData.transform(np.column_stack([day, np.zeros(20)]))[:, 0]
    assert x[10] - x[9] < x[9] - x[0]
    means = plot.window_averages(panel, window=5, highlight="site1").lines[0].get_ydata()
    np.testing.assert_allclose(means[9:11], [panel.levels[7:10, 0].mean(), np.nan])


def test_a_map_fills_polygons_and_leaves_their_holes():
    lat, lon = PANEL.coordinates[0]
    ring = [square(lon, lat, 1), square(lon, lat, 0.3)]  # both run the same way round
    panel = replace(PANEL.select([0]), boundaries=([ring],), levels=np.full((60, 1), 4))
    ax = plot.level_map(panel, PANEL.time_labels[0])
    np.testing.assert_allclose(colour_at(ax, lon + 0.6, lat), level_colours(panel)[0](3), atol=0.01)
    np.testing.assert_allclose(colour_at(ax, lon, lat), 1)


def test_a_map_does_not_tear_at_the_date_line():
    panel = replace(PANEL.select([0, 1]), coordinates=np.array([[-17.0, 178], [-14, -172]]))
    assert np.ptp(plot.level_map(panel, 1).collections[0].get_offsets()[:, 0]) == 10


def test_no_outline_tears_on_a_map_of_the_world():
    def box(west, east):
        return [[[west, 0], [east, 0], [east, 9], [west, 9], [west, 0]]]

    outlines = [[box(x, x + 60)] for x in range(-180, 180, 60)]
    outlines += [[box(150, 180), box(-180, -170)], [box(-180, 180)]]
    longitudes = [*range(-150, 180, 60), 170, 0]
    panel = replace(PANEL, coordinates=np.c_[[4.0] * 8, longitudes], boundaries=tuple(outlines))
    paths = plot.level_map(panel, 1).collections[0].get_paths()
    assert [np.ptp(path.vertices[:, 0]) for path in paths] == [60] * 6 + [40, 360]


def test_only_sites_whose_interval_excludes_zero_are_hatched():
    fit = example_fit(with_outlines(PANEL))
    fit.draws["gamma"][:, :, 1, 0, :3] = np.random.default_rng(0).normal(1, 1, (3, 100, 3))
    ax = plot.coefficient_map(fit, "z1", 2)
    (stripes,), (polygons, point) = ax.patches, ax.collections
    assert len(polygons.get_paths()) == 7 and point.get_hatch() and stripes.get_hatch()
    covered = stripes.get_path().contains_points(PANEL.coordinates[:7, ::-1])
    assert covered.tolist() == [False] * 3 + [True] * 4


def test_contours_lie_where_the_correlation_has_their_value():
    fit = example_fit()
    given = {
        "sigma_u": 2,
        "phi_us": 0.01,
        "phi_ut": 0.1,
        "sigma_v": 1,
        "phi_vs": 0.03,
        "phi_vt": 0.5,
    }
    for name, value in given.items():
        fit.draws[name][:] = value
    contours = plot.correlation(fit, 2).collections[1]
    assert len(contours.levels) > 4
    for level, path in zip(contours.levels, contours.get_paths(), strict=True):
        km, lag = path.vertices.T
        exact = (4 * np.exp(-0.01 * km - 0.1 * lag) + np.exp(-0.03 * km - 0.5 * lag)) / 6
        np.testing.assert_allclose(exact, level, atol=0.01)


def test_evidence_is_against_no_change_or_else_the_posterior():
    assert plot.evidence(RESULT, 2).lines[-1].get_ydata()[0] == 14
    sampled = replace(RESULT.tests[0].evidence, log_evidence=None)
    published = replace(RESULT, tests=(replace(RESULT.tests[0], evidence=sampled),))
    assert plot.evidence(published).lines[-1].get_ydata()[0] == sampled.posterior[20]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plot.level_map(PANEL, 0), "no time point 0"),
        (lambda: plot.window_averages(PANEL, highlight=["x"]), "no site 'x'"),
        (lambda: plot.coefficient_map(RESULT, "x1"), "no varying covariate 'x1'"),
        (lambda: plot.correlation(RESULT, 4), "no segment 4"),
        (lambda: plot.correlation(PANEL), "needs a fitted model"),
        (lambda: plot.evidence(RESULT, 1), "no evidence"),
        (lambda: plot.series(PANEL, [1, 2]), "60 numbers"),
        (lambda: plot.trace(RESULT, "intercept"), "no parameter 'intercept' with segment None"),
        (lambda: plot.change_probability(PANEL), "needs a Detection"),
        (lambda: plot.levels(GROUPS), "not a Groups"),
        (lambda: plot.group_map(RESULT), "run by group"),
    ],
)
def test_a_wrong_argument_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
