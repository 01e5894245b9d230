import http.client
import json
import os
import re

import psutil
import pytest

from unecho import InputError, view


@pytest.fixture(scope="module")
def viewer(run_flow):
    with view(run_flow) as running:
        yield running


def request(viewer, path, body=None, **headers):
    connection = http.client.HTTPConnection("127.0.0.1", viewer.port, timeout=30)
    path = path.replace("TOKEN", viewer.url.partition("token=")[2])
    try:
        connection.request("GET" if body is None else "POST", path, body, headers)
        response = connection.getresponse()
        return response.status, response.read(), response.headers
    finally:
        connection.close()


def test_it_listens_on_loopback_alone(viewer):
    listening = [c for c in psutil.Process().net_connections() if c.status == "LISTEN"]
    assert [c.laddr.ip for c in listening if c.laddr.port == viewer.port] == ["127.0.0.1"]


def test_the_page_and_all_that_it_loads_come_from_the_viewer(viewer):
    status, page, headers = request(viewer, "/?token=TOKEN")
    assert status == 200 and "script-src 'self';" in headers["Content-Security-Policy"]
    names = re.findall(r'(?:src|stylesheet" href)="([^"]+)"', page.decode())
    assert len(names) == 4
    assert all(request(viewer, f"/TOKEN/{name}")[0] == 200 for name in names)


@pytest.mark.parametrize(
    "path",
    [
        "/",
        "/?token=",
        "/?token=TOKENx",
        "/?token=%C3%A9",
        "/wrong/main.js",
        "/main.js",
        "//overview",
    ],
)
def test_nothing_is_given_without_the_token(viewer, path):
    assert request(viewer, path)[0] == request(viewer, path, "{}")[0] == 403


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://elsewhere.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Host": "elsewhere.example"},
        {"Host": "localhost.elsewhere.example", "Origin": "http://localhost.elsewhere.example"},
    ],
)
def test_other_origins_are_refused_even_with_the_token(viewer, headers):
    assert request(viewer, "/?token=TOKEN", **headers)[0] == 403
    assert request(viewer, "/TOKEN/overview", "{}", **headers)[0] == 403


def test_a_tunnel_may_have_another_port_at_its_near_end(viewer):
    headers = {"Host": "localhost:9000", "Origin": "http://localhost:9000"}
    status, body, _ = request(viewer, "/TOKEN/overview", "{}", **headers)
    assert status == 200 and json.loads(body)["title"] == "flow.yaml"


@pytest.mark.parametrize("name", ["flow.yaml", "../server.py", "%2e%2e%2fserver.py", "index.html"])
def test_no_file_is_served_by_its_path(viewer, run_flow, name):
    assert request(viewer, f"/TOKEN/{name}")[0] == 404
    assert request(viewer, f"/TOKEN/{run_flow}")[0] == 404


@pytest.mark.parametrize(
    ("topic", "body", "status"),
    [
        ("close", "{}", 404),
        ("section", "not JSON", 400),
        ("section", "[]", 400),
        ("section", '{"path": "other.sgy"}', 400),
        ("section", '{"columns": 1000000}', 400),
        ("section", '{"span": [NaN, 1]}', 400),
        ("gather", '{"place": [-1]}', 400),
    ],
)
def test_a_malformed_question_is_refused(viewer, topic, body, status):
    assert request(viewer, f"/TOKEN/{topic}", body)[0] == status


def test_a_notebook_shows_the_page_and_closing_leaves_nothing(run_flow, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    with view(run_flow, height=500) as viewer:
        assert f'<iframe src="{viewer.url}"' in viewer._repr_html_()
        with pytest.raises(InputError, match=f"Cannot listen on port {viewer.port}"):
            view(run_flow, port=viewer.port)
        launcher = viewer.launcher().removeprefix("file://")
        assert os.stat(launcher).st_mode & 0o077 == 0
    assert not os.path.exists(launcher)
    with pytest.raises(ConnectionRefusedError):
        request(viewer, "/?token=TOKEN")
