import functools
import hashlib
import http.server
import socket
import threading

import pytest

import aplin_datasets
from aplin import InputError
from aplin_datasets import _fetch, fetch, public_data

CONTENT = {"net": b"a network\n", "trips": b"its trips\n"}


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """A catalogue of one data set, and a server on loopback that holds it."""
    served = tmp_path / "served" / "owner" / "repo" / "abc"
    served.mkdir(parents=True)
    files = {}
    for role, content in CONTENT.items():
        (served / f"{role} file").write_bytes(content)
        digest = hashlib.sha256(content).hexdigest()
        files[role] = {"local": f"toy/{role}.txt", "remote": f"{role} file", "sha256": digest}
    entry = {"credit": "c", "repository": "owner/repo", "commit": "abc", "files": files}
    catalogue = {"credit": {"c": {"to": "The makers", "terms": "Cite it."}}, "data": {"toy": entry}}
    monkeypatch.setattr(_fetch, "_catalogue", lambda: catalogue)
    hits = []

    class Handler(http.server.SimpleHTTPRequestHandler):
        def log_message(self, *args):
            hits.append(self.path)

    handler = functools.partial(Handler, directory=tmp_path / "served")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("APLIN_MIRROR", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("APLIN_CACHE", str(tmp_path / "cache"))
        monkeypatch.delenv("APLIN_DATA", raising=False)
        server.hits, server.folder = hits, served
        yield server
        server.shutdown()


def test_downloads_once_and_shows_the_terms(mirror, capsys):
    files = fetch("toy")
    assert {role: path.read_bytes() for role, path in files.items()} == CONTENT
    assert "Credit: The makers. Terms: Cite it." in capsys.readouterr().err
    assert fetch("toy") == files
    assert len(mirror.hits) == 2


def test_a_damaged_copy_in_the_cache_is_fetched_again(mirror):
    fetch("toy")["net"].write_text("oops")
    assert fetch("toy")["net"].read_bytes() == CONTENT["net"]


def test_a_download_with_the_wrong_hash_is_not_kept(mirror, tmp_path):
    (mirror.folder / "net file").write_text("something else")
    with pytest.raises(InputError, match="wrong SHA-256"):
        fetch("toy")
    assert not [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]


def test_own_folder_comes_first_and_is_checked(mirror, tmp_path, monkeypatch):
    (tmp_path / "own" / "toy").mkdir(parents=True)
    for role, content in CONTENT.items():
        (tmp_path / "own" / "toy" / f"{role}.txt").write_bytes(content)
    monkeypatch.setenv("APLIN_DATA", str(tmp_path / "own"))
    assert fetch("toy")["net"] == tmp_path / "own" / "toy" / "net.txt"
    (tmp_path / "own" / "toy" / "net.txt").write_text("edited")
    with pytest.raises(InputError, match=r"net\.txt differs from the published file"):
        fetch("toy")
    assert mirror.hits == []


def test_offline_says_which_file_to_put_where(mirror, tmp_path, monkeypatch, cli):
    with socket.socket() as deaf:  # Ours, and bound but not listening.
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.setenv("APLIN_MIRROR", f"http://127.0.0.1:{deaf.getsockname()[1]}")
        run = cli("data", "fetch", "toy")
    assert run.code == 2
    assert "owner/repo/abc/trips%20file" in run.err
    assert str(tmp_path / "cache" / "data" / "toy" / "trips.txt") in run.err


def test_download_can_be_turned_off(mirror):
    with pytest.raises(InputError, match="downloads are off"):
        fetch("toy", download=False)
    assert mirror.hits == []


def test_unknown_name_lists_the_known():
    with pytest.raises(InputError, match="tntp/SiouxFalls"):
        fetch("Sioux")


def test_the_catalogue_matches_the_public_files(data):
    for name in public_data():
        assert all(path.is_relative_to(data) for path in fetch(name, download=False).values())


def test_list_shows_terms(cli):
    assert "academic research only" in cli("data", "list").out


def test_samples_are_copied_but_never_over_other_files(cli, tmp_path):
    assert cli("data", "samples", tmp_path).code == 0
    copy = tmp_path / "traffic" / "town_net.tntp"
    assert copy.read_bytes() == aplin_datasets.sample_path("traffic/town_net.tntp").read_bytes()
    copy.write_text("mine")
    assert cli("data", "samples", tmp_path).code == 2
    assert copy.read_text() == "mine"
