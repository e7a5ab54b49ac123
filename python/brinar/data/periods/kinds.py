"""Every kind of scale: how far each reaches, and its saved form."""

from dataclasses import asdict, fields
from typing import Any, TypeAlias, get_args

from brinar.data.periods.indexes import DAY
from brinar.data.periods.scales import LARGEST_ORDINAL, Durations, Moments, Numbers, Spans, YearParts
from brinar.data.periods.timetable import Timetable

Scale: TypeAlias = Numbers | YearParts | Spans | Moments | Durations | Timetable
_SCALES = {scale.kind: scale for scale in get_args(Scale)}
_MOST_CYCLES = {"week": 5_200_000, "month": 1_200_000}


def ordinal_limit(scale: Scale) -> int:
    """Keeps dates within about 100,000 years, far from where microseconds overflow."""
    if isinstance(scale, Timetable):
        return _MOST_CYCLES[scale.cycle] * len(scale.openings)
    if isinstance(scale, Moments):
        return _MOST_CYCLES.get(scale.unit, LARGEST_ORDINAL)
    return 2**63 - 1 if isinstance(scale, Numbers) else LARGEST_ORDINAL


def saved_scale(scale: Scale) -> tuple[str, dict[str, Any]]:
    """Its kind and its settings. Monday to Friday has a form of its own, which every version of the format holds."""
    if isinstance(scale, Timetable):
        time = scale.openings[0] % DAY
        if scale == Timetable.of_weekdays(time, scale.zone, scale.form):
            return Moments.kind, asdict(Moments("weekday", "", time, scale.zone, scale.form))
    return scale.kind, asdict(scale)


def loaded_scale(saved: dict[str, Any]) -> Scale:
    scale_type = _SCALES[saved["kind"]]
    scale: Scale = scale_type(*(typed(saved, field.name, type(field.default)) for field in fields(scale_type)))
    if isinstance(scale, Moments) and scale.unit == "weekday" and 0 <= scale.time < DAY:
        return Timetable.of_weekdays(scale.time, scale.zone, scale.form)
    return scale


def typed(saved: dict[str, Any], key: str, expected: type) -> Any:
    if expected is tuple and all(type(number) is int for number in saved[key]):
        return tuple(saved[key])
    if type(saved[key]) is not expected:
        raise TypeError(f"{key} is not of type {expected.__name__}")
    return saved[key]
