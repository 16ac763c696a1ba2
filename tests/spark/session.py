"""Spark on loopback, for tests and benchmarks."""

import os
import shlex
import sys
import tempfile
from contextlib import contextmanager
from unittest import mock

import pyspark
from pyspark import SparkContext
from pyspark.sql import SparkSession

_ENVIRONMENT = {
    "PYSPARK_PYTHON": sys.executable,
    "SPARK_LOCAL_IP": "127.0.0.1",
    "SPARK_LOCAL_HOSTNAME": "127.0.0.1",
    # A local-cluster master launches its executors from these.
    "SPARK_HOME": os.path.dirname(pyspark.__file__),
    "SPARK_SCALA_VERSION": "2.13",
}
_SETTINGS = {
    "spark.driver.host": "127.0.0.1",
    "spark.driver.bindAddress": "127.0.0.1",
    "spark.ui.enabled": "false",
    "spark.ui.showConsoleProgress": "false",
    "spark.master.rest.enabled": "false",
    "spark.log.level": "ERROR",
    "spark.sql.shuffle.partitions": "2",
}


@contextmanager
def jvm(*flags):
    """Start the driver's JVM with spark-submit's `flags`. pyspark would never end it."""
    submit = {"PYSPARK_SUBMIT_ARGS": shlex.join([*map(str, flags), "pyspark-shell"])}
    with mock.patch.dict(os.environ, _ENVIRONMENT | submit):
        SparkContext._ensure_initialized()
        gateway = SparkContext._gateway
        try:
            yield
        finally:
            # In this order: py4j cannot close a callback's connection while the JVM holds it open.
            gateway.proc.stdin.close()
            gateway.proc.wait(60)
            gateway.shutdown()
            SparkContext._gateway = SparkContext._jvm = None


@contextmanager
def session(master, settings=None):
    """One at a time, within `jvm`."""
    with tempfile.TemporaryDirectory(prefix="smppca-spark-") as scratch:
        settings = _SETTINGS | {"spark.sql.warehouse.dir": scratch} | (settings or {})
        with SparkSession.builder.master(master).config(map=settings).getOrCreate() as spark:
            yield spark
