"""Fitting several models to the same data and ranking them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from brinar._progress import working
from brinar._tables import Tabular
from brinar._typing import Frame, TableLike
from brinar._warn import gathering, warn, without_repeats
from brinar.errors import ParameterError
from brinar.inference.bootstrap import FIT_ERRORS
from brinar.inference.estimators import estimate
from brinar.inference.model import Model, Results, problem_of
from brinar.inference.results import fit_of
from brinar.laws.thinnings import THINNINGS

_MOST_SHOWN = 8


class Comparison(Tabular, Mapping[str, Results]):
    """What `compare` gives: a mapping from each model's name to its `Results`, in order of AIC.

    Attributes
    ----------
    errors : dict
        The error of each model that could not be fitted.
    """

    def __init__(self, fits: Mapping[str, Results], errors: dict[str, ValueError]) -> None:
        self._fits, self.errors = dict(sorted(fits.items(), key=lambda item: item[1].aic)), errors

    def __getitem__(self, name: str) -> Results:
        return self._fits[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    @property
    def best(self) -> Results:
        """The fit with the lowest AIC."""
        return next(iter(self.values()))

    def _caption(self) -> list[str]:
        return _failures(self.errors)

    def _table(self) -> tuple[list[str], list[tuple[Any, ...]]]:
        rows = []
        for name, results in self.items():
            values = zip(results.param_names[:_MOST_SHOWN], results.params, strict=False)
            estimates = " ".join(f"{key}={value:.4g}{'*' if key in results.at_bound else ''}" for key, value in values)
            estimates += " ..." if len(results.params) > _MOST_SHOWN else ""
            estimates += "" if results.converged else " (not converged)"
            rows.append((name, results.llf, results.aic, results.aic - self.best.aic, results.bic, estimates))
        return ["model", "llf", "aic", "delta_aic", "bic", "estimates (* on a bound)"], rows

    def to_frame(self) -> Frame:
        """The comparison as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each model, with its criteria, then each estimate and its standard error (`beta_bse`).
        """
        frame = super().to_frame().iloc[:, :-1]
        rows = [
            {"thinning": results.model.thinning, "innovation": results.model.innovation, "df": results.df_model}
            | {"converged": results.converged, "at_bound": " ".join(results.at_bound)}
            | dict(zip(results.param_names, results.params, strict=True))
            | {f"{name}_bse": error for name, error in zip(results.param_names, results.bse, strict=True)}
            for results in self.values()
        ]
        return frame.join(type(frame)(rows, index=frame.index))


def _failures(errors: Mapping[str, ValueError]) -> list[str]:
    return [f"{name} could not be fitted: {error}" for name, error in errors.items()]


def _options(model: object) -> dict[str, Any]:
    if isinstance(model, Mapping):
        return dict(model)
    if isinstance(model, Sequence) and not isinstance(model, str) and len(model) == 2:
        return {"thinning": model[0], "innovation": model[1]}
    raise ParameterError(f"a model to compare is (thinning, innovation) or a dict of Model's options, not {model!r}")


def _name(label: str, own: Mapping[str, Any], taken: Iterable[str]) -> str:
    extras = [
        key if key == "exog" else f"{key}={own[key]!r:.40}" for key in own if key not in ("thinning", "innovation")
    ]
    name = ", ".join([label, *extras])
    twins = sum(other.partition(" #")[0] == name for other in taken)
    return f"{name} #{twins + 1}" if twins else name


def compare(data: TableLike, models: Iterable[object] | None = None, **model_options: Any) -> Comparison:
    """Fit several models by maximum likelihood and rank them by AIC.

    Parameters
    ----------
    data : array_like or data frame
        The counts, in any form that `Model` takes.
    models : iterable, optional
        (thinning, innovation) pairs, or dicts of `Model` options. The default is each thinning with "bvnb" and "bp", or
        for one series with "negbin" and "poisson".
    **model_options
        Arguments of `Model` that apply to all.

    Returns
    -------
    Comparison
        The fits, the best first.

    Examples
    --------
    >>> counts = brinar.Process(brinar.BetaNB((3.2, 4.8), 8), brinar.BVNB((2, 4), 2)).simulate(200, rng=1)
    >>> list(brinar.compare(counts, [("binomial", "bp"), ("beta-nb", "bvnb")]))
    ['beta-nb + bvnb', 'binomial + bp']
    """
    if models is None:
        with gathering():  # each model below has the same warnings
            several = len(Model(data, calendar=model_options.get("calendar")).names) > 1
        innovations = model_options.pop("innovation", None)
        thinnings = [model_options.pop("thinning")] if "thinning" in model_options else THINNINGS
        innovations = [innovations] if innovations else ("bvnb", "bp") if several else ("negbin", "poisson")
        models = [(thinning, innovation) for thinning in thinnings for innovation in innovations]
    fits: dict[str, Results] = {}
    errors: dict[str, ValueError] = {}
    with without_repeats():
        asked = [(own, problem_of(Model(data, **model_options | own))) for own in map(_options, models)]
    for own, problem in asked:
        name = _name(problem.spec.label, own, [*fits, *errors])
        try:
            with working(f"fitting {problem.spec.label}"):
                fits[name] = Results(estimate(problem, "cml", {}))
        except FIT_ERRORS as error:
            errors[name] = error
    if not fits:
        raise next(iter(errors.values()), ParameterError("there are no models to compare"))
    problems = [fit_of(results).problem for results in fits.values()]
    if len({np.arange(len(each.counts) - 1)[each.used].tobytes() for each in problems}) > 1:
        raise ParameterError("these models leave out different transitions for missing values, so AIC cannot rank them")
    for said in _failures(errors) + [f"{name} did not converge" for name in fits if not fits[name].converged]:
        warn(said)
    return Comparison(fits, errors)
