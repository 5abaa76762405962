"""Each request here goes to the test's own workbench. Only its headers claim to come from elsewhere."""

import socket
from http.client import HTTPConnection
from urllib.parse import urlsplit

import psutil
import pytest
from workbench import Server

from episteer._app.desk import Desk, DeskStore
from episteer._app.folder import ChangedOnDiskError, Folder
from episteer._app.reading import read
from episteer._language import limits
from episteer._language.confinement import confined_to
from episteer._language.data.model_data import data_for
from episteer._language.loading import example_text
from episteer._model.errors import InputError

SOCKET = "/_nicegui_ws/socket.io/?EIO=4&transport="
UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "A" * 22 + "==",
}
DECAY = 'horizon = 2\nequations = "dx/dt = -k*x"\ninitial.x = 1\n'


def test_only_its_own_page_with_the_token_is_answered(tmp_path):
    with Server(tmp_path) as server:

        def answer(path, headers=(), method="GET"):
            connection = HTTPConnection("127.0.0.1", server.port, timeout=120)
            connection.request(method, path, headers=dict(headers))
            response = connection.getresponse()
            connection.close()
            return response

        address, own = urlsplit(server.address), f"http://127.0.0.1:{server.port}"
        first = answer(f"/?{address.query}")
        assert (first.status, address.hostname, len(address.query) > 30) == (200, "127.0.0.1", True)
        assert "HttpOnly" in first.headers["set-cookie"]
        assert "default-src 'self'" in first.headers["content-security-policy"]
        listening = [c.laddr for c in psutil.Process(server.process.pid).net_connections() if c.status == "LISTEN"]
        assert listening == [("127.0.0.1", server.port)]
        cookie = {"Cookie": first.headers["set-cookie"].partition(";")[0]}
        routes = [
            ("/", {}, 200),
            ("/browser/editor.js", {}, 200),
            (f"{SOCKET}polling", {}, 200),
            (f"{SOCKET}websocket", UPGRADE, 101),
        ]
        for path, headers, status in routes:
            assert answer(path, headers | cookie | {"Origin": own}).status == status
            assert answer(path, headers | cookie | {"Host": f"localhost:{server.port}"}).status == status
            for wrong in (
                {},
                {"Cookie": cookie["Cookie"][:-1]},
                {"Cookie": cookie["Cookie"] + "é"},
                cookie | {"Host": f"elsewhere.invalid:{server.port}"},
                cookie | {"Host": f"127.0.0.1.elsewhere.invalid:{server.port}"},
                cookie | {"Origin": "http://elsewhere.invalid"},
                cookie | {"Origin": f"{own}1"},
                cookie | {"Origin": "null"},
                cookie | {"Sec-Fetch-Site": "same-site"},
            ):
                assert answer(path, headers | wrong).status == 403, (path, wrong)
        assert (
            answer("/?token=", cookie).status
            == answer(f"/?{address.query}", {"Host": "elsewhere.invalid"}).status
            == 403
        )
        assert answer("/browser/../guard.py", cookie).status == 404
        for size in ({"Content-Length": str(limits.DATA_BYTES + 2**20)}, {"Transfer-Encoding": "chunked"}):
            assert answer("/_nicegui/client/1/upload/1", cookie | size, "POST").status == 413
        assert server.complaints == []


def test_a_port_in_use_and_a_missing_model_are_refused(cli):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        outcome = cli("app", "--no-browser", "--port", taken.getsockname()[1])
    assert (outcome.code, outcome.out, "another program has it" in outcome.err) == (2, "", True)
    outcome = cli("app", "sir-quarantin", "--no-browser")
    assert (outcome.code, outcome.out, "Did you mean 'sir-quarantine'?" in outcome.err) == (2, "", True)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Beside it lies a table that it must not reach, and in it a link to that table and one to its folder."""
    (inside := tmp_path / "inside").mkdir()
    for place in (tmp_path / "secret.csv", inside / "own.csv"):
        place.write_text("day,k\n0,1\n1,2\n2,3\n")
    (inside / "link.csv").symlink_to(tmp_path / "secret.csv")
    (inside / "up").symlink_to(tmp_path)
    monkeypatch.chdir(inside)
    with confined_to(inside):
        yield Folder(inside)


@pytest.mark.parametrize(
    "rest",
    [
        "inputs.k = {{ file = '{}', column = 'k' }}",
        "parameters = {{ k = 1, 'p[a]' = {{ file = '{}', column = 'k' }} }}\n"
        "groups.g = {{ members = ['0', '1', '2'], index = 'a' }}",
        "parameters.k = 1\ngroups.g = {{ members = {{ file = '{}', column = 'day' }}, index = 'a' }}",
        "parameters.k = 1\n[fit]\ndata = '{}'\nestimate = ['k']\nobserve.k = {{ prevalence = 'x' }}",
    ],
)
def test_a_text_reads_no_file_outside_the_folder(folder, rest):
    def codes(name):
        reading = read(folder, Desk("", "model.toml"), DECAY + rest.format(name))
        try:
            reading.model and reading.model.fit and data_for(reading.model, None, {})
        except InputError as error:
            return {mistake.code for mistake in error.mistakes}
        return {mistake.code for mistake in reading.mistakes}

    assert codes("own.csv") == codes(folder.root / "own.csv") == set()
    for name in (
        "../secret.csv",
        folder.root.parent / "secret.csv",
        "link.csv",
        "up/secret.csv",
        "up/inside/../secret.csv",
        "../absent.csv",
    ):
        assert codes(name) == {"outside-folder"}, name


def test_nothing_is_saved_opened_or_listed_outside_the_folder(folder):
    before = set(folder.root.parent.iterdir())
    for name in ("../copy.toml", "up/copy.toml", str(folder.root.parent / "copy.toml")):
        for action in (
            lambda name=name: folder.save(Desk(DECAY, "a.toml"), name, None),
            lambda name=name: folder.open_file(name),
        ):
            with pytest.raises(InputError, match="outside-folder"):
                action()
    kept = [
        folder.keep_upload(Desk("", "a.toml"), name, b"x")
        for name in ("../../new.csv", r"C:\up\new.csv", "link.csv", "own.csv")
    ]
    assert kept == ["new.csv", "new.csv", "link-2.csv", "own-2.csv"]
    assert folder.listed((".csv",)) == ["link-2.csv", "new.csv", "own-2.csv", "own.csv"]
    (folder.root / ".episteer").symlink_to(folder.root.parent)
    with pytest.raises(InputError, match="outside-folder"):
        DeskStore(folder.root).keep(Desk(DECAY, "a.toml"))
    assert set(folder.root.parent.iterdir()) == before


def test_uploads_have_the_limits_of_files(folder):
    desk = Desk("", "a.toml")
    for action, code in (
        (lambda: folder.open_upload("a.toml", b"#" * (limits.FILE_BYTES + 1)), "too-large"),
        (lambda: folder.open_upload("a.xml", b"<" * (limits.SBML_BYTES + 1)), "too-large"),
        (lambda: folder.open_upload("a.toml", b"%PDF-1.7"), "not-text"),
        (lambda: folder.keep_upload(desk, "a.xlsx", bytes(limits.WORKBOOK_BYTES + 1)), "too-large"),
        (lambda: folder.keep_upload(desk, "numpy.py", b"1"), "not-text"),
    ):
        with pytest.raises(InputError, match=code):
            action()


def test_saving_replaces_only_what_was_seen_or_agreed_to(folder):
    (file := folder.root / "a.toml").write_bytes(DECAY.replace("\n", "\r\n").encode("utf-16"))
    file.chmod(0o640)
    desk = folder.open_file("a.toml")
    assert desk.text == DECAY
    file.write_bytes(b"# theirs\r\n")
    with pytest.raises(ChangedOnDiskError) as first:
        folder.save(desk, "a.toml", None)
    file.write_bytes(b"# theirs again\r\n")
    with pytest.raises(ChangedOnDiskError) as second:
        folder.save(desk, "a.toml", None, first.value.digest)
    assert file.read_bytes() == b"# theirs again\r\n"
    folder.save(desk, "a", None, second.value.digest)
    assert (file.read_bytes(), file.stat().st_mode & 0o777) == (DECAY.replace("\n", "\r\n").encode(), 0o640)
    with pytest.raises(ChangedOnDiskError):
        folder.save(Desk(DECAY, "a.toml"), "a.toml", None)


def test_an_example_keeps_its_data_when_it_is_saved(folder):
    desk = folder.open_example("boarding-school")
    model = folder.read(desk, desk.text)
    bundled = data_for(model, None, {}).series
    folder.save(desk, "school", model)
    assert (folder.root / "school.toml").read_text() == example_text("boarding-school")
    data = data_for(folder.read(desk, desk.text), None, {})
    assert (data.file, data.series) == ("boarding-school.csv", bundled)


def test_a_stored_desk_opens_whole_and_a_damaged_one_gives_its_text(folder):
    """The JSON is format 1, which every later release has to read."""
    (kept := folder.root / ".episteer").mkdir()
    key = "0123456789abcdef"
    (kept / f"{key}.toml").write_text(DECAY)
    stored = """{"format": 1, "path": "a.toml", "saved": "old", "on_disk": "ab", "origin": "a.toml", "language": "id",
        "view": "run", "options": {"control": {"begin": "5"}},
        "pins": {"run": [{"name": "p", "sound": true, "curves": {}}]}}"""
    (kept / f"{key}.json").write_text(stored)
    desk, pins = DeskStore(folder.root).get(key), {"run": [{"name": "p", "sound": True, "curves": {}}]}
    assert desk == Desk(
        DECAY, "a.toml", "old", "ab", "a.toml", "id", "run", {"control": {"begin": "5"}}, pins, key, desk.changed_at
    )
    for damaged in (stored[:50], "[1]", '{"options": 3, "path": null}'):
        (kept / f"{key}.json").write_text(damaged)
        assert [(each.text, each.options) for each in DeskStore(folder.root).all()] == [(DECAY, {})]
