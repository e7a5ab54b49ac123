"""How closely the data fix the parameters."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from brinar._checks import one_of
from brinar._extras import require
from brinar.app.plots import canvas
from brinar.app.plots.canvas import ALERT, GUIDE, MODEL, OBSERVED
from brinar.errors import ParameterError
from brinar.inference.model import Results
from brinar.inference.profile import Profile
from brinar.workflows.simulation_study import MonteCarlo

# In interquartile ranges beyond a box. One wild estimate would otherwise flatten every box.
_FARTHEST = 5


def monte_carlo(study: MonteCarlo, *, params: str | Sequence[str] | None = None, ax: Any = None) -> Any:
    """A panel for each parameter, with a box of estimates for each method and a line at the true value.

    Replications that failed, and estimates too far out to draw, are counted under each box.

    Parameters
    ----------
    study : MonteCarlo
        From `brinar.monte_carlo`.
    params : str or sequence of str, optional
        The parameters to draw; by default all.
    ax : Axes or array of Axes, optional
        One for each panel; by default a new figure is made.

    Returns
    -------
    Axes or ndarray of Axes
        The panels.
    """
    names = canvas.checked(study, MonteCarlo, "monte_carlo").param_names
    wanted = names if params is None else [params] if isinstance(params, str) else list(params)
    for name in wanted:
        one_of(name, names, "each of params")
    if not wanted:
        raise ParameterError("params is empty; leave it out to draw them all")
    axes = canvas.small_panels(ax, len(wanted))
    for panel, position in zip(axes, map(names.index, wanted), strict=True):
        samples = [values[np.isfinite(values[:, position]), position] for values in study.estimates.values()]
        panel.boxplot(
            samples,
            widths=0.55,
            patch_artist=True,
            boxprops={"facecolor": canvas.tint(MODEL, 0.3)},
            medianprops={"color": OBSERVED, "linewidth": 1.5},
            flierprops={"marker": ".", "markersize": 3, "markeredgecolor": GUIDE},
        )
        panel.axhline(true := study.true[position], color=ALERT, linewidth=1, linestyle="--", label="true")
        quartiles = [np.quantile(sample, [0.25, 0.75]) for sample in samples if len(sample)]
        fences = [true, *(end for box in quartiles for end in box + _FARTHEST * np.ptp(box) * np.array([-1, 1]))]
        kept = [sample[(min(fences) <= sample) & (sample <= max(fences))] for sample in samples]
        drawn = np.concatenate([[true], *kept])
        margin = 0.06 * np.ptp(drawn) or 0.5
        panel.set_ylim(drawn.min() - margin, drawn.max() + margin)
        labels = []
        for method, sample, near in zip(study.estimates, samples, kept, strict=True):
            hidden = {"failed": study.failed[method], "off scale": len(sample) - len(near)}
            labels.append("\n".join([method.upper(), *(f"{count} {why}" for why, count in hidden.items() if count)]))
        panel.set_xticks(range(1, len(labels) + 1), labels)
        canvas.label(panel, f"{names[position]} (true: {true:.4g})")
    return canvas.returned(axes)


def profile_l(profile: Profile | Results, *, ax: Any = None) -> Any:
    """The highest log-likelihood at each l, with the estimate and its interval.

    Parameters
    ----------
    profile : Profile or Results
        The profile, or the fit to take it from.
    ax : Axes, optional
        Where to draw; by default a new figure is made.

    Returns
    -------
    Axes
        The panel.
    """
    profile = profile.profile_l() if isinstance(profile, Results) else canvas.checked(profile, Profile, "profile_l")
    (panel,), order = canvas.small_panels(ax, 1), np.argsort(profile.l)
    low, high = profile.interval
    panel.axvspan(
        low, high, color=MODEL, alpha=0.15, linewidth=0, label=f"interval, {round(low, 2):,g} to {round(high, 2):,g}"
    )
    panel.axvline(profile.estimate, color=ALERT, linewidth=1, label=f"estimate, {round(profile.estimate, 2):,g}")
    panel.axhline(profile.cutoff, color=GUIDE, linewidth=0.9, linestyle="--")
    panel.plot(profile.l[order], profile.llf[order], color=MODEL)
    panel.set_xscale("log")
    panel.xaxis.set_major_formatter(require("matplotlib.ticker").StrMethodFormatter("{x:,g}"))
    panel.ticklabel_format(axis="y", useOffset=False)
    canvas.label(panel, x="l", y="profile log-likelihood")
    canvas.legend(panel, 1, "best")
    return panel
