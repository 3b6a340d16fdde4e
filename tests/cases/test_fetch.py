"""Downloads, from a server that each test starts on loopback."""

import hashlib
import os
import socket
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from types import SimpleNamespace

import pytest

from pypsa_largeloads.cases.tx123bt import fetch as fetching
from pypsa_largeloads.errors import InputError

FILES = {"LICENSE": b"terms", "Project/Load+CF (a) #1/day.txt": b"1 2\n"}
DAY = list(FILES)[1]
PUBLISHED = fetching.registry()


@pytest.fixture
def server(tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("LARGELOADS_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(fetching, "RETRIES", 0)
    checksums = {name: hashlib.sha256(data).hexdigest() for name, data in FILES.items()}
    monkeypatch.setattr(fetching, "registry", lambda: checksums)
    root, asked = tmp_path / "served", []
    for name, data in FILES.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(data)

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *args):
            asked.append(self.path)

    with HTTPServer(("127.0.0.1", 0), partial(Handler, directory=root)) as http:
        threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://127.0.0.1:{http.server_port}"
        yield SimpleNamespace(root=root, asked=asked, fetch=partial(fetching.fetch, base_url=url))
        http.shutdown()


def contents(folder):
    return {
        p.relative_to(folder).as_posix(): p.read_bytes() for p in folder.rglob("*") if p.is_file()
    }


def test_files_are_downloaded_once_into_the_cache(server, tmp_path, capsys):
    folder = server.fetch()
    assert folder.parent == tmp_path / "cache" and contents(folder) == FILES
    shown = capsys.readouterr()
    assert shown.out == "" and "Downloading 2 files" in shown.err
    assert server.fetch(folder / "Project") == folder
    assert len(server.asked) == 2


def test_a_wrong_download_is_discarded_and_the_next_call_resumes(server, tmp_path):
    (server.root / DAY).write_bytes(b"<html>Sign in")
    with pytest.raises(InputError, match="wrong checksum"):
        server.fetch(tmp_path / "data")
    assert contents(tmp_path / "data") == {"LICENSE": b"terms"}
    (server.root / DAY).write_bytes(FILES[DAY])
    assert contents(server.fetch(tmp_path / "data")) == FILES
    assert server.asked.count("/LICENSE") == 1


def test_a_changed_file_is_replaced_only_in_the_cache(server, tmp_path):
    for folder in (server.fetch(), server.fetch(tmp_path / "mine")):
        (folder / DAY).write_bytes(b"edited")
    assert contents(server.fetch()) == FILES
    with pytest.raises(InputError, match="not overwritten"):
        server.fetch(tmp_path / "mine")
    assert (tmp_path / "mine" / DAY).read_bytes() == b"edited"


def test_failures_say_what_to_do(server, tmp_path):
    (server.root / DAY).unlink()
    with pytest.raises(InputError, match="answered 404.*--data"):
        server.fetch()
    with socket.socket() as silent, pytest.raises(InputError, match="Check the connection"):
        silent.bind(("127.0.0.1", 0))
        server.fetch(base_url=f"http://127.0.0.1:{silent.getsockname()[1]}")
    with pytest.raises(InputError, match="cannot be written to"):
        server.fetch(server.root / "LICENSE")


def test_the_checksums_are_those_of_the_published_files(public_data):
    assert sum("Load_annual_2019" in name for name in PUBLISHED) == 365
    for name, checksum in PUBLISHED.items():
        assert hashlib.sha256((public_data / "tx123bt" / name).read_bytes()).hexdigest() == checksum
