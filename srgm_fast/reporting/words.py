"""Numbers and findings as a reader would say them."""

import math
from typing import Any

import numpy as np

from srgm_fast.io.source import counted
from srgm_fast.reporting.project import Project

UNKNOWN = "–"


def figure(value: float | None, digits: int = 3) -> str:
    """So many significant digits, but every digit of a large whole number."""
    if value is None:
        return UNKNOWN
    if math.isinf(value):
        return "∞" if value > 0 else "−∞"
    text = f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e12 else f"{value:.{digits}g}"
    return text.replace("-", "−", 1) if value < 0 else text


def decimals(value: float | None, places: int) -> str:
    return (
        f"{value:,.{places}f}".replace("-", "−") if value is not None and abs(value) < 1e9 else figure(value)
    )


def failures(value: float | None) -> str:
    """An expected number of failures, of which hundredths mean nothing."""
    if value is None or not value < 10:
        return figure(value, 2)
    return "<0.1" if 0 < value < 0.05 else f"{value:.1f}".removesuffix(".0")


def percent(share: float | None) -> str:
    if share is None:
        return UNKNOWN
    return "<1%" if share < 0.005 else ">99%" if share > 0.995 else f"{share:.0%}"


def level(share: float) -> str:
    return f"{100 * share:g}%"


def duration(length: float, unit: str | None) -> str:
    return f"{figure(length)} {unit or 'time unit'}{'' if length == 1 else 's'}"


def moment(project: Project, time: float) -> str:
    date = project.dates(time)
    if date is None:
        return f"time {figure(time, 4)}"
    within_days = project.end * (project.history.unit_seconds or 0.0) < 3 * 86_400
    if within_days:
        return str(np.datetime_as_string(date, "m")).replace("T", " ")
    # A history that ends at midnight runs through the day before.
    return str(np.datetime_as_string(date - np.timedelta64(int(time > 0), "us"), "D"))


def sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."


def bounds(score: dict[str, Any], name: str) -> str:
    lower, upper = score[f"{name}_lower"], score[f"{name}_upper"]
    if lower is None or upper is None:
        return ""
    if upper == math.inf:
        return f"{failures(lower)} or more" if lower >= 0.5 else "unbounded"
    return f"{failures(lower)} to {failures(upper)}"


def findings(project: Project) -> list[tuple[str, str]]:
    """What there is to know about a project, as pairs of a heading and a sentence or two."""
    score, sure = project.score, level(project.job.level)
    found = []
    if score["alarm"] is not None:
        period = duration(score["latest_period"], project.unit)
        latest = f"{counted(score['latest_failures'], 'failure')} in the last {period}"
        expected = f"about {failures(score['latest_expected'])}, and at most {figure(score['latest_limit'])}"
        heading = "Alarm" if score["alarm"] else "Latest period"
        found.append((heading, f"{latest}. The history before predicted {expected}."))
    if score["forecast"] is not None:
        period = duration(project.mission, project.unit)
        coming = f"Failures in the next {period}: about {failures(score['forecast'])}"
        found.append(("Forecast", f"{coming} ({sure} interval {bounds(score, 'forecast')})."))
    said = []
    if score["remaining"] is not None and score["remaining"] < math.inf:
        said.append(f"About {failures(score['remaining'])} ({sure} interval {bounds(score, 'remaining')}).")
    if score["message"]:
        said.append(sentence(score["message"]))
    if said:
        found.append(("Remaining defects", " ".join(said)))
    if project.release:
        found.append(("Release", _release(project, project.release)))
    return found


def _release(project: Project, release: dict[str, Any]) -> str:
    time, cost = release["release_time"], figure(release["release_cost"], 4)
    if time is None:
        return sentence(release["message"])
    if time == math.inf:
        return f"With free testing the cost falls for ever, towards {cost}."
    if time == project.end:
        unproven = "" if project.score["trend"] == "growth" else ", but reliability is not seen to grow"
        return f"By {project.curve_name}, more testing would not pay{unproven}. Releasing now costs {cost}."
    wait = f"{duration(time - project.end, project.unit)} ({moment(project, time)})"
    return f"By {project.curve_name}, the cheapest release is after another {wait}, and costs {cost}."
