import subprocess
import sys

from tests.environment import ROOT
from tests.state.crashing import history
from tests.state.stores import SOURCE, contents, message, opened


def test_sigkill_at_every_disk_operation_loses_nothing_and_counts_nothing_twice(tmp_path):
    steps = history()
    with opened(tmp_path / "reference") as store:
        after = [contents(store.copy())]
        for step in steps:
            step(store)
            after.append(contents(store.copy()))

    runs = tmp_path / "runs"
    runs.mkdir()
    subprocess.run([sys.executable, "-m", "tests.state.crashing", runs], cwd=ROOT, check=True)

    outcomes = set()
    for run in runs.iterdir():
        done = (run / "done").stat().st_size
        with opened(run / "state") as store:
            # The step that was cut short happened whole, or not at all.
            found = contents(store.copy())
            assert found in after[done : done + 2], f"run {run.name}, in step {done}"
            outcomes.add((done, found))
            store.commit(message(store.standing.ledger.position(SOURCE).offset))
            store.checkpoint()
        assert len(list((run / "state" / "checkpoints").iterdir())) == 1
        assert not list((run / "state" / "commits").iterdir())
    both_ways = {(done, found) for done in range(len(steps)) for found in after[done : done + 2]}
    assert both_ways <= outcomes
