"""Summaries, a streaming sink and LELA on Apache Spark. See docs/spark.md."""

from importlib.util import find_spec

if not find_spec("pyspark"):
    raise ModuleNotFoundError(
        "smppca.spark needs pyspark: pip install 'pyspark>=4.3,<5'", name="pyspark"
    )

from smppca.spark._lela import lela
from smppca.spark._sink import sink
from smppca.spark._summarize import summarize

__all__ = ["lela", "sink", "summarize"]
