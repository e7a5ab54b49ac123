import io

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import dates, pyplot
from matplotlib.figure import Figure
from scipy import stats

import brinar
from brinar import plots

NAMES = [r"$\nosuch$ <b>", "_a_b"]
COUNTS = np.array([4, 2, 5, 3, 7, 1, 4, 6, 2, 3, 5, 4, 8, 3, 2, 6, 4, 5, 1, 3, 4, 7, 2, 5])
MEAN = COUNTS[1:].mean()
HEAVY = brinar.Process(brinar.BetaNB((1.6, 0.5), 2), brinar.BVNB((2, 4), 1))
PLOTS = {
    "overview": plots.overview,
    "marginals": plots.marginals,
    "fitted": plots.fitted,
    "residuals": plots.residuals,
    "pit": plots.pit,
    "forecast_pmf": plots.forecast_pmf,
    "forecast_fan": lambda fit: plots.forecast_fan(fit.forecast(6), fit),
    "backtest": lambda fit: plots.backtest(brinar.backtest(pd.DataFrame(fit.model.data, columns=NAMES), -5, l=2)),
    "joint_pmf": plots.joint_pmf,
}


@pytest.fixture(autouse=True)
def _no_window_and_no_global_state(monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.setattr(pyplot, "show", lambda: pytest.fail("show was called"))
    before = dict(matplotlib.rcParams)
    yield
    pyplot.close("all")
    assert dict(matplotlib.rcParams) == before


@pytest.fixture(scope="module")
def awkward():
    frame = pd.DataFrame(HEAVY.simulate(80, rng=1), pd.period_range("2001-01", periods=80, freq="M"), NAMES, float)
    frame.iloc[[10, 12, 79], 0] = np.nan
    return brinar.Model(frame, l=2).fit()


@pytest.fixture(scope="module")
def poisson():
    """Independent Poisson counts: every law of this fit is Poisson(MEAN)."""
    return brinar.Model(COUNTS, "binomial", innovation="poisson").fit(fixed={"alpha1": 0})


def heights(bars):
    return np.array([bar.get_height() for bar in bars])


def stems(ax):
    return dict(ax.lines[-1].get_xydata().tolist())


@pytest.mark.parametrize("name", PLOTS)
@pytest.mark.filterwarnings("ignore:this interval treats m1 as known")
def test_heavy_tails_gaps_and_awkward_names_are_drawn(awkward, name):
    axes = np.ravel(PLOTS[name](awkward))
    axes[0].figure.set_layout_engine(None)  # which takes longer than the drawing
    axes[0].figure.savefig(io.BytesIO(), dpi=30)
    assert set(NAMES) <= {text for ax in axes for text in (ax.get_title(), ax.get_xlabel(), ax.get_ylabel())}


def test_given_axes_are_used_and_returned(awkward):
    axes = Figure().subplots(2)
    assert list(plots.fitted(awkward, ax=axes)) == list(axes)
    assert plots.pit(awkward, series="_a_b", ax=axes[0]) is axes[0]
    assert not pyplot.get_fignums()
    with pytest.raises(brinar.ParameterError, match="2 panels"):
        plots.pit(awkward, ax=axes[0])


def test_many_series_are_limited_aloud():
    data = np.random.default_rng(0).poisson(3, (30, 11))
    with pytest.warns(brinar.DataWarning, match="first 8 of 11"):
        assert len(plots.acf(data)) == 8
    assert plots.sample_path(data, series=10).get_title() == "series11"


def test_a_gap_breaks_the_path_and_a_lone_count_is_marked():
    line = plots.sample_path([1, 2, np.nan, 3, np.nan, 4, 5]).lines[0]
    assert np.isnan(line.get_ydata()[[2, 4]]).all() and np.flatnonzero(line.get_markevery()).tolist() == [3]


def test_correlations():
    centred = COUNTS - COUNTS.mean()
    first, second = (centred[lag:] @ centred[:-lag] / (centred @ centred) for lag in (1, 2))
    assert stems(plots.acf(COUNTS, lags=2)) == pytest.approx({1: first, 2: second})
    assert stems(plots.pacf(COUNTS, lags=2))[2] == pytest.approx((second - first**2) / (1 - first**2))
    found = stems(plots.ccf(np.column_stack([np.roll(COUNTS, 2), COUNTS])))
    assert max(found, key=found.get) == 2
    assert "no variation" in plots.acf([3] * 20).texts[0].get_text()


def test_pmfs_are_the_poisson_law(poisson):
    ax = plots.marginals(poisson)
    assert heights(ax.containers[0]) == pytest.approx(np.bincount(COUNTS) / 24)
    assert ax.lines[0].get_ydata() == pytest.approx(stats.poisson.pmf(range(9), MEAN), abs=1e-4)
    assert f"{100 * stats.poisson.sf(8, MEAN):.2g}% of model" in ax.get_xlabel()

    ax = plots.forecast_pmf(poisson, steps=2, confidence=0.8)
    bars, inside = map(heights, ax.containers)
    assert bars == pytest.approx(stats.poisson.pmf(range(len(bars)), MEAN))
    assert tuple(np.flatnonzero(inside)[[0, -1]]) == stats.poisson.interval(0.8, MEAN)
    low, high = np.array(ax.collections[0].get_segments())[:, :, 1].T
    assert ((low <= bars + 1e-9) & (bars <= high + 1e-9)).all()


def test_joint_pmf_has_the_first_series_across():
    forecast = brinar.Process(brinar.Binomial((0, 0)), brinar.Poisson((1.5, 6.5))).forecast(1, (0, 0))
    image = plots.joint_pmf(forecast).images[0].get_array()
    assert image[6, 1] == pytest.approx(stats.poisson.pmf(1, 1.5) * stats.poisson.pmf(6, 6.5))


def test_fan_has_the_poisson_interval_after_the_data(poisson):
    for forecast in (poisson.forecast(3), poisson.process.forecast(3, COUNTS[-1])):
        ax = plots.forecast_fan(forecast, COUNTS, confidence=0.9, history=5)
        upper, edges, lower = ax.patches[-1].get_data()
        assert (lower[0], upper[0]) == stats.poisson.interval(0.9, MEAN)
        assert list(edges) == [23.5, 24.5, 25.5, 26.5] and list(ax.lines[0].get_ydata()) == list(COUNTS[-5:])


@pytest.mark.parametrize(
    ("index", "following"),
    [
        (pd.period_range("2020-01", periods=24, freq="M"), dates.date2num(np.datetime64("2022-01-01"))),
        (pd.date_range("2020-01-01", periods=24, tz="Asia/Tokyo"), dates.date2num(np.datetime64("2020-01-25"))),
        (pd.Index(range(1990, 2014), name="year"), 2014),
        (pd.Index([f"2020-W{week:02}" for week in range(1, 25)]), 24),
    ],
)
def test_fan_follows_the_calendar(index, following):
    fit = brinar.Model(pd.Series(COUNTS, index), l=5).fit()
    edges = plots.forecast_fan(fit.forecast(1), fit).patches[-1].get_data().edges
    assert edges.mean() == pytest.approx(following, abs=1e-6)


def test_monte_carlo_counts_what_it_does_not_draw():
    study = brinar.monte_carlo(brinar.Process(brinar.Binomial(0.5), brinar.Poisson(3)), 100, 20, 0)
    study.estimates["yw"][0] = 1e6
    ax = plots.monte_carlo(study, params="mu1")
    assert [label.get_text() for label in ax.get_xticklabels()] == ["YW\n1 off scale", "CLS", "CML"]
    assert ax.get_ylim()[1] < 20 and ax.lines[-1].get_ydata()[0] == 3


def test_profile_of_l(awkward):
    profile = awkward.profile_l([8, 2, 4])
    assert list(plots.profile_l(profile).lines[-1].get_xdata()) == [2, 4, 8]


@pytest.mark.filterwarnings(
    "ignore:'never' has no count", "ignore:only .* of the 200 simulated paths", "ignore:this interval treats"
)
def test_a_fit_with_a_level_an_exposure_and_a_series_of_zeros():
    drifting = brinar.Process(brinar.Binomial((0.1, 0.1)), brinar.Poisson((1, 1)), delta=(0.85, 0.8), rho=(0.6, 0.6))
    data = pd.DataFrame(drifting.simulate(150, rng=0), columns=["a", "b"]).assign(never=0)[["never", "b", "a"]]
    fit, exposure = brinar.auto(data, exposure=np.ones(150)), [[1, 1, 2]]
    assert fit.levels is not None

    def axes():
        return Figure().subplots(3)

    fan = plots.forecast_fan(fit.forecast(2, exposure=exposure, paths=200), data, history=5, ax=axes())
    assert {ax.get_title(): list(ax.lines[0].get_ydata()) for ax in fan} == data[-5:].to_dict("list")
    assert [ax.get_title() for ax in plots.forecast_pmf(fit, exposure=exposure, ax=axes())] == list(data)
    assert plots.joint_pmf(fit, series=("b", "a"), exposure=exposure, ax=axes()[0]).get_xlabel() == "b"
    assert [len(plot(fit, ax=axes())) for plot in (plots.fitted, plots.pit)] == [3, 3]
    with pytest.raises(brinar.UnsupportedError, match="level"):
        plots.marginals(fit)


def test_wrong_arguments_are_named(poisson):
    for call, cause in [
        (lambda: plots.joint_pmf(poisson), "two series"),
        (lambda: plots.ccf(COUNTS), "two series"),
        (lambda: plots.pit(COUNTS), "takes a Results"),
        (lambda: plots.fitted(poisson, series="x"), "no series 'x'"),
        (lambda: plots.forecast_pmf(poisson.forecast(1), steps=2), "only 1"),
    ]:
        with pytest.raises(brinar.ParameterError, match=cause):
            call()


def test_closed_hours_take_no_room_on_the_axis():
    hours = pd.date_range("2024-03-04", periods=28 * 24, freq="h")
    hours = hours[(hours.day_of_week < 5) & (hours.hour >= 9) & (hours.hour < 17)]
    calls = pd.Series(np.random.default_rng(0).poisson(20, len(hours)), hours)
    with pytest.warns(brinar.DataWarning, match="taken as closed"):
        ax = plots.sample_path(brinar.Model(calls, calendar="open"))
    assert list(ax.lines[0].get_xdata()) == list(range(160))
    assert (ax.get_xticks()[0], ax.get_xticklabels()[0].get_text()) == (8, "2024-03-05")


@pytest.mark.parametrize(("counts", "lowest"), [([3, 9, 5], (-1, 0)), ([9000, 9900, 9500], (8500, 9000))])
def test_the_axis_starts_at_zero_unless_that_would_flatten_the_counts(counts, lowest):
    assert lowest[0] < plots.sample_path(counts).get_ylim()[0] < lowest[1]


def test_a_series_is_picked_from_more_than_one_model_takes():
    counts = np.arange(3 * 101).reshape(3, 101)
    assert list(plots.sample_path(counts, series=100).lines[0].get_ydata()) == [100, 201, 302]
