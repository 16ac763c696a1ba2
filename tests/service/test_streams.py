"""What a real server process owes under kills, restarts and a full disk."""

import random
import resource
import threading

import pytest

from smppca.errors import ServerUnreachable, StorageFull
from tests.api.generated import records, summary_of
from tests.server import Server, run_smppca, wait_until


def test_five_events_stay_five_over_clean_restarts_and_one_server_holds_the_directory(tmp_path):
    with Server(tmp_path / "state", "--seed", 7, "--half-life", "1d") as server:
        server.client.send(records(0, 5))
        second = run_smppca("serve", "--state-dir", server.state_dir, "--port", server.port)
        assert second.returncode == 1
        assert f"pid {server.process.pid} on host" in second.stderr
        assert server.url in second.stderr

        server.flags = ()
        for _ in range(3):
            status = server.restart().client.status()
            assert (status.events, status.last_checkpoint.events, status.log_bytes) == (5, 5, 0)
            assert (status.settings.seed, status.settings.half_life) == (7, 86_400)


def test_sigkill_at_random_moments_and_retries_end_as_an_undisturbed_run(tmp_path):
    def batch(number):
        return records(number, 3000 if number % 2 else 30)

    rng, sent = random.Random(0), 0
    flags = "--sketch-size", 32, "--exact-cells", 500, "--checkpoint-every", 0.01
    with Server(tmp_path / "state", *flags) as server:
        for _ in range(3):
            threading.Timer(rng.uniform(0.3, 0.7), server.process.kill).start()
            with pytest.raises(ServerUnreachable):  # noqa: PT012
                while True:
                    server.client.send(batch(sent), idempotency_key=str(sent))
                    sent += 1
            server.kill()
            server.start()
        for number in range(sent + 1):
            server.client.send(batch(number), idempotency_key=str(number))
        everything = [record for number in range(sent + 1) for record in batch(number)]
        expected = summary_of(everything, sketch_size=32, exact_cells=500)
        assert server.summary().digest() == expected.digest()


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="limits a running process")
def test_a_full_disk_refuses_writes_keeps_the_state_and_work_resumes(tmp_path):
    def limit_files(size):
        limits = size, resource.RLIM_INFINITY
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, limits)

    flags = "--exact-cells", 0, "--checkpoint-every", 0.01
    with Server(tmp_path / "state", *flags) as server:
        client, accepted = server.client, records(0, 100)
        client.send(accepted)
        wait_until(lambda: client.status().last_checkpoint)
        client.snapshot(tmp_path / "earlier.smppca")
        limit_files(60_000)

        # First the database fills, since no checkpoint can be written to trim it.
        with pytest.raises(StorageFull):  # noqa: PT012
            for seed in range(1, 100):
                client.send(records(seed, 100))
                accepted += records(seed, 100)
        with pytest.raises(StorageFull):
            client.send(records(0, 5000), idempotency_key="large")
        with pytest.raises(StorageFull):
            client.restore(tmp_path / "earlier.smppca")
        assert not client.status().accepting
        wait_until(lambda: "the last checkpoint failed" in str(client.status().problems))
        assert client.factors(2).events == len(accepted) > 100

        limit_files(resource.RLIM_INFINITY)
        wait_until(lambda: client._source_state().accepting)
        client.send(records(0, 5000), idempotency_key="large")
        wait_until(lambda: not client.status().problems)
        server.kill()
        expected = summary_of(accepted + records(0, 5000), exact_cells=0)
        assert server.start().summary().digest() == expected.digest()
