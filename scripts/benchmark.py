"""Run the benchmarks, print each ratio of benchmarks/floors.toml, and fail if one is under its floor.

Arguments go to pytest, so `python scripts/benchmark.py benchmarks/test_fit.py` runs a part.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean
from typing import Any, NamedTuple

from rich.console import Console
from rich.markup import escape
from rich.table import Table

ROOT = Path(__file__).resolve().parents[1]


class Ratio(NamedTuple):
    name: str
    value: float
    floor: float | None
    seconds: tuple[float, ...] = ()  # per unit, of the measurement and of its baseline

    @property
    def too_low(self) -> bool:
        return self.floor is not None and self.value < self.floor


def run_benchmarks(arguments: list[str]) -> tuple[int, list[dict[str, Any]]]:
    """pytest's exit code, and what it measured."""
    with tempfile.TemporaryDirectory() as folder:
        report = Path(folder, "report.json")
        options = [
            "--benchmark-enable",
            "--benchmark-only",
            "--benchmark-quiet",
            f"--benchmark-json={report}",
        ]
        command = [sys.executable, "-m", "pytest", "-q", "-o", "testpaths=benchmarks", *options, *arguments]
        # Installed packages start from bytecode, so the checkout must be allowed its own.
        environment = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
        code = subprocess.run(command, cwd=ROOT, env=environment, check=False).returncode
        text = report.read_text() if report.exists() else ""
    return code, json.loads(text)["benchmarks"] if text else []


def ratios(title: str, entry: dict[str, Any], seconds: dict[str, float]) -> Iterator[Ratio]:
    pattern = re.escape(entry["measured"]).replace(r"\*", "(.*)")
    values = []
    for name, measured in seconds.items():
        if match := re.fullmatch(pattern, name):
            case = "".join(match.groups())
            if baseline := seconds.get(entry["baseline"].replace("*", case)):
                values.append(baseline / measured)
                label = f"{title}: {case}" if case else title
                yield Ratio(label, values[-1], entry.get("floor"), (measured, baseline))
    if values and "mean_floor" in entry and "-k" not in sys.argv:  # the mean of a few cases means nothing
        yield Ratio(f"{title}: geometric mean", geometric_mean(values), entry["mean_floor"])


def figure(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.10g}"


def duration(seconds: float) -> str:
    size, unit = next(
        pair for pair in ((1, "s"), (1e-3, "ms"), (1e-6, "µs"), (0, "ns")) if seconds >= pair[0]
    )
    return f"{figure(seconds / (size or 1e-9))} {unit}"


def main() -> int:
    code, results = run_benchmarks(sys.argv[1:])
    # The best round is the one that the rest of the machine disturbed least.
    seconds = {each["name"]: each["stats"]["min"] / each["extra_info"]["units"] for each in results}
    floors = tomllib.loads((ROOT / "benchmarks" / "floors.toml").read_text())
    found = {title: list(ratios(title, entry, seconds)) for title, entry in floors.items()}
    rows = [ratio for each in found.values() for ratio in each]

    table = Table("", "measured", "baseline", "ratio", "floor", "", box=None)
    for ratio in rows:
        times = [duration(each) for each in ratio.seconds] or ["", ""]
        floor = "" if ratio.floor is None else figure(ratio.floor)
        table.add_row(escape(ratio.name), *times, figure(ratio.value), floor, "TOO LOW" * ratio.too_low)
    console = Console(width=130)
    console.print(table)
    for each in results:
        if extras := {key: value for key, value in each["extra_info"].items() if key != "units"}:
            console.print(each["name"], json.dumps(extras), markup=False)
    missing = [] if sys.argv[1:] else [title for title, each in found.items() if not each]
    for title in missing:
        console.print(f"not measured: {title}", markup=False)
    return code or int(bool(missing) or any(ratio.too_low for ratio in rows))


if __name__ == "__main__":
    sys.exit(main())
