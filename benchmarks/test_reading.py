"""A Jira export against PyArrow's own parse of it, and a Parquet file against PyArrow's own reading."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from pyarrow import csv

import srgm_fast as srgm

PROJECTS = 200


def jira_dates(minutes):
    stamps = pa.array(np.datetime64("2020-01-01", "s") + 60 * minutes)
    return pc.replace_substring(pc.strftime(stamps, "%d/%b/%y %I:%M %p"), " 0", " ")


def write_jira(path, rows):
    """Newest first, with two-line summaries and repeated columns. Returns the number of bugs.

    Eight short columns are the hard case: a real export has dozens more, which only PyArrow converts.
    """
    random = np.random.default_rng(1)
    minutes = np.sort(random.integers(0, 5 * 365 * 1440, rows))[::-1]
    numbers = pa.array(np.arange(rows)).cast(pa.string())
    projects = pa.array([f"P{i}" for i in range(PROJECTS)]).take(random.integers(0, PROJECTS, rows))
    kinds = random.choice(3, rows, p=[0.8, 0.1, 0.1])
    labels = pa.array(["ui", "core", "", "regression"])
    lines = pc.binary_join_element_wise(
        pc.binary_join_element_wise('"Crash, case ', numbers, '\nsee ""log"""', ""),
        pc.binary_join_element_wise(projects, numbers, "-"),
        pa.array(["Bug", "Story", "Task"]).take(kinds),
        projects,
        jira_dates(minutes + 5000),
        jira_dates(minutes),
        labels.take(random.integers(0, 4, rows)),
        labels.take(random.integers(0, 4, rows)),
        ",",
    )
    header = "Summary,Issue key,Issue Type,Project key,Updated,Created,Labels,Labels"
    path.write_bytes("\r\n".join([header, *lines.to_pylist(), ""]).encode("utf-8-sig"))
    return int((kinds == 0).sum())


@pytest.fixture(scope="module")
def exports(tmp_path_factory):
    folder, made = tmp_path_factory.mktemp("jira"), {}

    def export(rows):
        if rows not in made:
            made[rows] = write_jira(folder / f"{rows}.csv", rows)
        return folder / f"{rows}.csv", made[rows]

    return export


def test_read_jira(measure, size, exports):
    rows = size(1_000_000, 2000)
    path, bugs = exports(rows)
    histories = measure(
        "read Jira", rows, lambda: srgm.read(path, dataset="Project key", where="Issue Type=Bug")
    )
    assert (len(histories), histories.n_failures.sum()) == (PROJECTS, bugs)
    assert histories.problems.null_count == PROJECTS


def test_pyarrow_parse_jira(measure, size, exports):
    rows = size(1_000_000, 2000)
    path, _ = exports(rows)
    options = csv.ParseOptions(newlines_in_values=True)
    assert measure("read Jira", rows, lambda: csv.read_csv(path, parse_options=options)).num_rows == rows


@pytest.fixture
def parquet(tmp_path, size):
    rows = size(5_000_000, 2000)
    times = np.random.default_rng(1).exponential(size=(rows // 100, 100)).cumsum(axis=1).ravel()
    pq.write_table(pa.table({"dataset": np.arange(rows) // 100, "time": times}), tmp_path / "long.parquet")
    return tmp_path / "long.parquet", rows


def test_read_parquet(measure, parquet):
    path, rows = parquet
    assert len(measure("read Parquet", rows, lambda: srgm.read(path))) == rows // 100


def test_pyarrow_read_parquet(measure, parquet):
    path, rows = parquet
    assert measure("read Parquet", rows, lambda: pq.read_table(path)).num_rows == rows
