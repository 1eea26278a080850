"""Units of time, in the spellings that scenarios and tables use."""

from __future__ import annotations

HOURS = {"s": 1 / 3600, "min": 1 / 60, "h": 1.0, "d": 24.0, "wk": 168.0, "month": 730.0, "y": 8760.0}
_SPELLINGS = {
    "s": "sec secs second seconds 秒",
    "min": "mins minute minutes 分钟",
    "h": "hr hrs hour hours std stunden heures horas 小时 小時 時間 시간 ч час часы",
    "d": "day days tage jours 天 日 일",
    "wk": "w wks week weeks",
    "month": "mo months 月",
    "y": "a yr yrs year years jahre ans 年 년 год лет",
}
_UNIT_OF = {word: unit for unit, others in _SPELLINGS.items() for word in (unit, *others.split())}


def unit_of(word: object) -> str | None:
    """The key of HOURS that a word stands for, if any."""
    return _UNIT_OF.get(word.casefold().strip().rstrip(".")) if isinstance(word, str) else None


def converted(time: float, unit: str, to: str) -> float:
    """Through seconds, in which every unit is a whole number."""
    return time * round(3600 * HOURS[unit]) / round(3600 * HOURS[to])
