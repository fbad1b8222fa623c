"""Benchmarks on files and on clusters."""

import functools
import multiprocessing
import os
import sys
import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

import fastlogit
import workloads
from measure import Timing, measure, resident

_FILE_ROWS = 2_000_000


def _write(folder, ending, rows):
    for k in range(rows // _FILE_ROWS):
        X, y = workloads.arrays(_FILE_ROWS, 10, seed=k)
        table = pa.table(workloads.as_frame(X.round(6) if ending == "csv" else X, y.astype(np.int8)))
        (pa.csv.write_csv if ending == "csv" else pa.parquet.write_table)(table, Path(folder, f"part-{k}.{ending}"))


def _stream(folder):
    for path in Path(folder).iterdir():
        for _ in pa.csv.open_csv(path) if path.suffix == ".csv" else pa.parquet.ParquetFile(path).iter_batches():
            pass


def _spill(rows):
    """The time for the system alone to take the encoded rows, which jumps once they outgrow its write cache."""
    block = np.random.default_rng(0).bytes(81 * 10_000)
    with tempfile.TemporaryFile(buffering=0) as file:
        start = time.perf_counter()
        for _ in range(rows // 10_000):
            file.write(block)
        return Timing(time.perf_counter() - start, np.nan, None)


def _fit_files(folder):
    seconds = []
    for _ in range(2):  # the first also pays for imports, and for memory that the system has never touched
        os.sync()
        seconds.append(measure(lambda: fastlogit.logit("y ~ .", folder).std_errors).seconds)
        for thread in threading.enumerate():
            if thread.name == "fastlogit-cleanup":
                thread.join()
    return Timing(min(seconds), resident("VmHWM"), None)


def files(ending, rows, report, with_peers):
    """The fit runs in a new process, and its memory is all of that process."""
    with tempfile.TemporaryDirectory() as folder:
        _write(folder, ending, rows)
        os.sync()
        read = measure(lambda: _stream(folder))
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            fit = pool.submit(_fit_files, folder).result()
    workload = f"{ending} {rows // 10**6}M"
    report.add("files", workload, "one pyarrow read", read)
    report.add("files", workload, "one write of the rows", min(_spill(rows) for _ in range(2)))
    report.add("files", workload, "fastlogit", fit, fit.seconds / read.seconds)


def _trace_files(folder):
    timing = measure(lambda: fastlogit.logit_path("y ~ .", folder, folds=5).best_penalty, budget=0)
    return Timing(timing.seconds, resident("VmHWM"), None)


def parquet_path(report, with_peers):
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        _write(folder, "parquet", 20_000_000)
        report.add("files", "path, parquet 20M", "fastlogit, whole process", pool.submit(_trace_files, folder).result())


def one_csv(report, with_peers):
    """Beside the fastest reader, followed by our own fit."""
    import polars

    X, y = workloads.arrays(*workloads.SHAPES["tall"])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.csv")
        pa.csv.write_csv(pa.table(workloads.as_frame(X.round(5), y.astype(np.int8))), path)
        rivals = {"Polars, then fastlogit": lambda: fastlogit.logit("y ~ .", polars.read_csv(path)).coefficients}
        report.race("CSV", lambda: fastlogit.logit("y ~ .", path).coefficients, rivals if with_peers else {})
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            report.add("files", "CSV", "fastlogit, whole process", pool.submit(_fit_files, folder).result())


def spark(report, with_peers):
    os.environ.update(SPARK_LOCAL_IP="127.0.0.1", PYSPARK_PYTHON=sys.executable)
    from pyspark.ml.feature import VectorAssembler
    from pyspark.ml.regression import GeneralizedLinearRegression
    from pyspark.sql import SparkSession

    builder = (
        SparkSession.builder.master("local[2]").config("spark.driver.memory", "6g").config("spark.ui.enabled", False)
    )
    with (
        builder.config("spark.ui.showConsoleProgress", False).getOrCreate() as session,
        tempfile.TemporaryDirectory() as folder,
    ):
        session.sparkContext.setLogLevel("ERROR")
        _write(folder, "parquet", 4_000_000)
        frame = session.read.parquet(folder).cache()
        frame.count()

        def mllib():
            rows = VectorAssembler(inputCols=frame.columns[:-1], outputCol="features").transform(frame)
            model = GeneralizedLinearRegression(family="binomial", labelCol="y").fit(rows)
            return (np.append(model.intercept, model.coefficients), model.summary.coefficientStandardErrors)[0]

        report.race(
            "tall on Spark",
            lambda: fastlogit.logit("y ~ .", frame).coefficients,
            {"MLlib": mllib} if with_peers else {},
            "clusters",
        )


def dask(report, with_peers):
    import dask.array as da
    from dask_glm.algorithms import newton
    from distributed import Client, LocalCluster, wait

    X, y = workloads.arrays(*workloads.SHAPES["tall"])
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):

        def spread(values):
            parts = np.array_split(values, 8)
            return da.concatenate(
                [da.from_delayed(client.scatter(part), part.shape, part.dtype) for part in parts]
            ).persist()

        X, ones, y = spread(X), spread(np.column_stack([np.ones(len(y)), X])), spread(y)
        wait([X, ones, y])
        rivals = {"dask-glm": lambda: newton(ones, y)} if with_peers else {}
        report.race("tall on Dask", lambda: fastlogit.fit(X, y).coefficients, rivals, "clusters")


BENCHMARKS = {
    "parquet": functools.partial(files, "parquet", 20_000_000),
    "csv": functools.partial(files, "csv", 20_000_000),
    "one_csv": one_csv,
    "parquet_path": parquet_path,
    "parquet_100m": functools.partial(files, "parquet", 100_000_000),
    "spark": spark,
    "dask": dask,
}
