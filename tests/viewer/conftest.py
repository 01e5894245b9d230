import os

import pytest

import unecho
from benchmarks.browser import Browser
from tests.lines import write_flow
from unecho.viewer.opened_files import OpenedFiles
from unecho.viewer.view import view

# They need Chromium, so only `make test-viewer` names them.
collect_ignore = ["test_page.py", "test_page_checking.py"]


@pytest.fixture(scope="session")
def run_flow(tmp_path_factory):
    """The main job on the test line, run. Tests must not change its folder."""
    flow = write_flow(tmp_path_factory.mktemp("viewed"))
    unecho.run(flow)
    return flow


@pytest.fixture
def open_session():
    sessions = []

    def opener(*paths, **options):
        sessions.append(OpenedFiles([str(path) for path in paths], **options))
        return sessions[-1]

    yield opener
    for session in sessions:
        session.close()


@pytest.fixture(scope="session")
def chromium():
    browser = Browser()
    yield browser
    browser.close()


@pytest.fixture
def page(chromium, request, caplog):
    """Opens the viewer on some paths. Neither the page nor the server may log an error."""
    viewers = chromium.viewers = []

    def opener(*paths, rests=True):
        viewers.append(view(*paths))
        chromium.open(viewers[-1].url)
        if rests:
            chromium.rest()
        return chromium

    yield opener
    if folder := os.environ.get("UNECHO_SCREENSHOTS"):
        chromium.driver.save_screenshot(f"{folder}/{request.node.name}.png")
    errors = chromium.errors()
    chromium.driver.get("about:blank")
    for viewer in viewers:
        viewer.close()
    assert errors + [r for r in caplog.get_records("call") if r.levelname == "ERROR"] == []
