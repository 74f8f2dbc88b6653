"""The command as a whole process: file to file, start-up, and on Dask."""

import shutil
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

SRGM = ["-m", "srgm_fast"]
GIB = 2**30
# A child's peak memory starts at its parent's, so the parent must be a small process.
PRINT_PEAK = """
import os, sys
_, status, usage = os.wait4(os.posix_spawn(sys.executable, [sys.executable, *sys.argv[1:]], os.environ), 0)
print(usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
sys.exit(status != 0)
"""


def python(*arguments):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def write_histories(path, count, interleaved):
    """Goel-Okumoto histories of about 100 failures, in the long layout, with PyArrow's default settings.

    Interleaved, each 100,000 of them are in the order of time, as in a log.
    """
    random = np.random.default_rng(1)
    lengths = random.poisson(100, min(count, 100_000))
    owners = np.repeat(np.arange(len(lengths)), lengths)
    times = -np.log1p(-0.9 * random.random(len(owners))) / 0.01
    order = np.argsort(times if interleaved else owners * 1000 + times)
    owners, times = owners[order], times[order]
    with pq.ParquetWriter(path, pa.schema({"dataset": pa.int64(), "time": pa.float64()})) as writer:
        for first in range(0, count, len(lengths)):
            writer.write_table(pa.table({"dataset": owners + first, "time": times}))
    return path


@pytest.fixture(scope="module")
def histories_file(tmp_path_factory):
    """A function from a number of histories to their file. The files take gigabytes, and are removed."""
    folder = tmp_path_factory.mktemp("scale")

    def file(count, interleaved=False):
        path = folder / f"{count}-{interleaved}.parquet"
        return path if path.exists() else write_histories(path, count, interleaved)

    yield file
    shutil.rmtree(folder)


@pytest.fixture
def million(size):
    return size(1_000_000, 15_000)


@pytest.fixture
def fit_file(measure, benchmark):
    def fit(path, count, rounds):
        output = path.with_name("fits.parquet")
        line = ["-c", PRINT_PEAK, *SRGM, "fit", path, "--models", "goel_okumoto", "-q", "-o", output]
        peak = int(measure("file to file", count, lambda: python(*line), rounds))
        benchmark.extra_info["peak_gib"] = peak / GIB
        assert pq.read_metadata(output).num_rows == count
        assert peak < GIB

    return fit


def test_pyarrow_reads_the_file(measure, histories_file, million):
    # Faster than `read_table`, which imports more.
    read = "import sys, pyarrow.parquet as pq; print(pq.ParquetFile(sys.argv[1]).read().num_rows)"
    path = histories_file(million)
    rows = measure("file to file", million, lambda: python("-c", read, path))
    assert int(rows) == pytest.approx(100 * million, rel=0.01)


def test_fit_file_to_file(fit_file, histories_file, million):
    fit_file(histories_file(million), million, rounds=5)


def test_fit_interleaved_rows(fit_file, histories_file, million):
    fit_file(histories_file(million, interleaved=True), million, rounds=1)


def test_fit_ten_times_the_histories(fit_file, histories_file, size):
    count = size(10_000_000, 30_000)
    fit_file(histories_file(count), count, rounds=1)


def test_import_numba_and_pyarrow(measure):
    assert measure("start-up", 1, lambda: python("-c", "import numba, pyarrow.parquet"), rounds=7) == ""


def test_fit_the_example(measure):
    assert "weibull" in measure("start-up", 1, lambda: python(*SRGM, "fit", "example:ntds", "-q"), rounds=7)


@pytest.fixture
def bootstrap(benchmark, size, histories_file, tmp_path):
    """Times one run of about a minute on two cores. On Dask, that includes starting the cluster."""

    def run(*where):
        count, replicates = size((25, 135_000), (2, 50))
        line = [*SRGM, "bootstrap", histories_file(count), "--seed", 1, "-q", "-o", tmp_path / "out.parquet"]
        python(*line, "--replicates", 20)  # Fills the compile cache.
        benchmark.group, benchmark.extra_info["units"] = "bootstrap on Dask", count * replicates
        benchmark.pedantic(python, (*line, "--replicates", replicates, "--threads", 2, *where))
        return len(pq.read_table(tmp_path / "out.parquet")["dataset"].unique()) == count

    return run


def test_bootstrap_on_threads(bootstrap):
    assert bootstrap()


def test_bootstrap_on_dask(bootstrap):
    assert bootstrap("--scheduler", "local")
