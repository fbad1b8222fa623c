"""Fixtures that start PostgreSQL, Dask and Spark, all on loopback."""

import glob
import importlib.util
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time

import pytest

from support import unavailable


@pytest.fixture(scope="session")
def postgres():
    """A server of our own, on loopback. It refuses to run as root."""
    control = shutil.which(
        "pg_ctl", path=os.pathsep.join([*glob.glob("/usr/lib/postgresql/*/bin"), os.environ["PATH"]])
    )
    if not control or os.name != "posix":
        unavailable("needs PostgreSQL")
    user = "postgres" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory() as folder, socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
        probe.close()
        if user:
            shutil.chown(folder, user)

        def pg_ctl(*arguments):
            subprocess.run([control, "-D", f"{folder}/data", "-s", *arguments], check=True, user=user, cwd=folder)

        pg_ctl("init", "-o", "-A trust -U tester --no-sync")
        pg_ctl("start", "-l", f"{folder}/log", "-o", f"-h 127.0.0.1 -p {port} -k {folder}")
        yield f"host=127.0.0.1 port={port} user=tester dbname=postgres"
        pg_ctl("stop", "-m", "immediate")


class Dask:
    def __init__(self, client):
        self.context = client

    def spread(self, frame, parts=3):
        import dask.dataframe as dd

        return dd.from_pandas(frame.reset_index(drop=True), npartitions=parts)

    def collect(self, lazy):
        return lazy.compute()

    def without_early_rows(self, data):
        return data[data["id"] >= 20]

    def lose_cache(self):
        self.context.restart_workers(list(self.context.nthreads()))

    def cached(self):
        for _ in range(100):
            if not (held := sum(self.context.run(lambda dask_worker: len(dask_worker.data)).values())):
                break
            time.sleep(0.05)
        return held


class Spark:
    def __init__(self, session):
        self.context = session

    def spread(self, frame, parts=2):
        self.context.conf.set("spark.sql.execution.arrow.maxRecordsPerBatch", -(-len(frame) // parts))
        return self.context.createDataFrame(frame)

    def collect(self, lazy):
        return lazy.toPandas()

    def without_early_rows(self, data):
        return data.where("id >= 20")

    def lose_cache(self):
        for cached in self.context.sparkContext._jsc.getPersistentRDDs().values():
            cached.unpersist(True)

    def cached(self):
        return self.context.sparkContext._jsc.getPersistentRDDs().size()


@pytest.fixture(scope="session")
def dask():
    if not importlib.util.find_spec("distributed"):
        unavailable("needs the extra dask")
    from dask import config
    from distributed import Client, LocalCluster

    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "silence_logs": 50,
    }
    # A cluster gives a worker up for good if it is away 15 s after it was last lost, as it may be in a later restart.
    patience = config.set({"distributed.deploy.lost-worker-timeout": "1 day"})
    with patience, LocalCluster(**options) as cluster, Client(cluster) as client:
        yield Dask(client)


@pytest.fixture(scope="session")
def spark():
    if not (importlib.util.find_spec("pyspark") and shutil.which("java")):
        unavailable("needs the extra spark, and Java")
    os.environ.update(SPARK_LOCAL_IP="127.0.0.1", PYSPARK_PYTHON=sys.executable)
    from pyspark.sql import SparkSession

    settings = {
        "ui.enabled": False,
        "driver.extraJavaOptions": "-XX:TieredStopAtLevel=1",  # the jobs are too short to repay optimising
        "sql.session.timeZone": "UTC",
        "ui.showConsoleProgress": False,
        "sql.execution.arrow.pyspark.enabled": True,
        "sql.execution.arrow.localRelationThreshold": 0,
    }
    # Two threads, and two tries for each task.
    with (
        SparkSession.builder.master("local[2,2]")
        .config(map={f"spark.{key}": value for key, value in settings.items()})
        .getOrCreate() as session
    ):
        session.sparkContext.setLogLevel("OFF")
        yield Spark(session)


@pytest.fixture(params=["dask", "spark"])
def engine(request):
    return request.getfixturevalue(request.param)
