import hashlib
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests import datasets
from tests.environment import ROOT, missing
from tests.kafka.broker import broker  # noqa: F401
from tests.server import Server
from tests.spark.session import jvm, session

POM = Path(__file__).with_name("pom.xml")
QUICK_START = "-XX:+UseSerialGC -XX:TieredStopAtLevel=1 -XX:-UsePerfData"


def connector_jars():
    jars = ROOT / ".cache" / f"spark-{hashlib.sha256(POM.read_bytes()).hexdigest()[:12]}"
    if not jars.exists():
        if not shutil.which("mvn"):
            missing("Maven, to fetch Spark's Kafka connector")
        jars.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=jars.parent) as scratch:
            only = "spark-sql-kafka-0-10_2.13,spark-token-provider-kafka-0-10_2.13"
            fetch = ["mvn", "-B", "-q", "-f", POM, "dependency:copy-dependencies"]
            wanted = f"-DincludeArtifactIds={only},kafka-clients,commons-pool2"
            subprocess.run([*fetch, wanted, f"-DoutputDirectory={scratch}/jars"], check=True)
            Path(scratch, "jars").rename(jars)
    return jars


@pytest.fixture(scope="package")
def driver():
    if not shutil.which("java"):
        missing("Java 17, to run Spark")
    with jvm("--driver-class-path", connector_jars() / "*", "--driver-java-options", QUICK_START):
        yield


@pytest.fixture(scope="module")
def spark(driver):
    with session("local[2,2]") as running:  # Two threads, and two attempts for each task.
        yield running


@pytest.fixture(scope="package")
def retail_file(tmp_path_factory):
    """The retail log, shuffled."""
    path = tmp_path_factory.mktemp("retail") / "events.parquet"
    datasets.load("retail").events.sample(frac=1, random_state=0).to_parquet(path, index=False)
    return str(path)


@pytest.fixture
def server(tmp_path):
    with Server(tmp_path / "state", token="write-token-0123456789") as running:
        yield running
