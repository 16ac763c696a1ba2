"""The page before there is an answer, and when something is wrong."""

import os
import shutil
import subprocess

from playwright.sync_api import expect

from tests.api.generated import records
from tests.environment import missing
from tests.server import Server


def test_an_empty_server_shows_a_command_that_fills_it(start, tab):
    if not shutil.which("curl"):
        missing("curl")
    api = start()
    tab.page.set_viewport_size({"width": 320, "height": 640})
    tab.open(api.url)
    expect(tab("#empty-title")).to_have_text("No events yet")
    assert tab.overflow() == 0

    api.client.send([{"matrix": "A", "row": "user-17", "col": "boots"}])
    expect(tab("#empty-title")).to_have_text("Only A has events so far")
    assert tab.count("/v1/components") == 0

    command = tab("#example").text_content()
    subprocess.run(command, shell=True, check=True, env={"PATH": os.environ["PATH"]}, timeout=60)
    expect(tab("#components bdi")).to_have_text(["boots", "shoe sale"])
    expect(tab("#warnings")).to_contain_text("only 1 column so far, too few for rank 5")
    expect(tab("#empty")).to_be_hidden()


def test_a_refused_solve_is_explained_and_not_repeated(start, tab):
    api = start(max_rank=3)
    api.client.send(records(0))
    tab.foreseen = ("status of 422",)
    tab.open(api.url)
    expect(tab("#solve-refusal")).to_contain_text("at most 3")
    tab.poll(4, seconds=5)
    assert tab.count("/v1/components") == 1
    tab.enter("#rank", "3")
    expect(tab("#components article")).to_have_count(3)
    expect(tab("#solve-refusal")).to_be_empty()


def test_the_page_outlives_a_crash_of_the_server(tmp_path, tab):
    tab.foreseen = ("net::ERR_",)
    with Server(tmp_path / "state") as server:
        server.client.send(records(0))
        tab.open(server.url)
        expect(tab("#solved")).to_contain_text("200 events")

        server.kill()
        expect(tab("#connection")).to_have_text("Unreachable")
        expect(tab("#outage")).to_contain_text("from its last answer")
        expect(tab("#components article")).to_have_count(5)

        server.start().client.send(records(1))
        tab.poll(seconds=60)
        expect(tab("#solved")).to_contain_text("400 events")
        expect(tab("#connection")).to_have_text("Live")
        expect(tab("#outage")).to_be_empty()


def test_a_worker_s_lag_and_problem_are_shown(start, tab):
    api = start()
    report = {"state": "failing", "problem": "the topic is gone", "ends": {"kafka:clicks:0": 1234}}
    tab.open(api.url)
    expect(tab("#lag")).to_have_text("–")
    api.http.put("/v1/workers/one", json=report).raise_for_status()
    expect(tab("#lag")).to_have_text("1,234")
    expect(tab("#problems")).to_contain_text("the topic is gone")
    expect(tab("#connection")).to_have_text("Needs attention")
