"""The short form of `make chaos`."""

from tests import chaos


def test_every_kind_of_fault_leaves_the_summary_bit_identical(broker, tmp_path):
    schedule = chaos.draw_schedule(12, seed=1)
    outcome = chaos.run(broker, tmp_path, schedule, 300_000, seed=1)
    assert outcome.faults.keys() == chaos.FAULTS.keys()
    assert outcome.found == outcome.expected


def test_without_the_position_check_it_fails(broker, tmp_path):
    schedule = ["freeze_server", "restore", "restore", "restore"]
    outcome = chaos.run(broker, tmp_path, schedule, 50_000, seed=1, position_check=False)
    assert outcome.refused_commits == 0
    assert outcome.found != outcome.expected
