import hashlib
import io
import os
import signal
import threading
import zipfile
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

import recsys_dpmcpm as rd
from recsys_dpmcpm.files import atomic_path
from recsys_dpmcpm.io.catalog import DATASETS
from recsys_dpmcpm.io.datasets import load_coat


def release():
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("ml-1m/ratings.dat", "1::7::4::881250949\n")
    return buffer.getvalue()


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Serves ml-1m from loopback. Set its `body` and `status` to spoil the download."""
    good = release()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            served.hits += 1
            self.send_response(served.status)
            self.send_header("Content-Length", str(len(good)))
            self.end_headers()
            self.wfile.write(served.body)

        def log_message(self, *_):
            pass

    served = HTTPServer(("127.0.0.1", 0), Handler)
    served.body, served.status, served.hits = good, 200, 0
    threading.Thread(target=served.serve_forever, args=(0.02,), daemon=True).start()
    url, digest = f"http://127.0.0.1:{served.server_port}/ml-1m.zip", hashlib.sha256(good)
    local = replace(DATASETS["ml-1m"], url=url, digest=f"sha256:{digest.hexdigest()}")
    monkeypatch.setitem(DATASETS, "ml-1m", local)
    monkeypatch.setenv("RECSYS_DPMCPM_DATA", str(tmp_path))
    monkeypatch.setenv("RECSYS_DPMCPM_OFFLINE", "0")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    yield served
    served.shutdown()
    served.server_close()


def test_downloads_once_with_terms_and_progress(server, capsys):
    assert len(rd.load_dataset("ml-1m", progress=True)) == len(rd.load_dataset("ml-1m")) == 1
    shown = capsys.readouterr()
    assert (server.hits, shown.out) == (1, "")
    assert "no redistribution" in shown.err and "100%" in shown.err


@pytest.mark.parametrize("fault", ["corrupt", "cut short", "not found"])
def test_a_failed_download_leaves_nothing(server, tmp_path, fault):
    server.status = 404 if fault == "not found" else 200
    server.body = server.body[:20] if fault == "cut short" else server.body[::-1]
    with pytest.raises(rd.DownloadError, match="by other means") as error:
        rd.load_dataset("ml-1m")
    assert str(tmp_path / "ml-1m" / "ml-1m.zip") in str(error.value)
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]
    assert server.hits == (3 if fault == "cut short" else 1)


def test_a_busy_server_is_asked_again(server, monkeypatch):
    server.status = 503
    monkeypatch.setattr("time.sleep", lambda _: setattr(server, "status", 200))
    assert len(rd.load_dataset("ml-1m")) == 1
    assert server.hits == 2


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot catch a termination")
def test_a_terminated_write_leaves_no_part(tmp_path):
    with pytest.raises(SystemExit), atomic_path(tmp_path / "file") as scratch:
        scratch.write_text("half")
        assert signal.getsignal(signal.SIGTERM) != signal.SIG_DFL
        signal.raise_signal(signal.SIGTERM)
    assert not list(tmp_path.iterdir())


def test_offline_and_files_fetched_by_other_means(server, tmp_path, monkeypatch):
    monkeypatch.setenv("RECSYS_DPMCPM_OFFLINE", "1")
    with pytest.raises(rd.DownloadError, match="forbids"):
        rd.load_dataset("ml-1m")
    (tmp_path / "ml-1m.zip").write_bytes(server.body)
    assert len(rd.load_dataset("ml-1m")) == 1
    (tmp_path / "ml-1m.zip").write_bytes(server.body + b"x")
    with pytest.raises(rd.DownloadError, match="digest"):
        rd.load_dataset("ml-1m")
    assert server.hits == 0


def test_a_misspelt_name():
    with pytest.raises(rd.InputError, match="Did you mean 'ml-100k'"):
        rd.load_dataset("ml100k")


@pytest.mark.parametrize(
    ("name", "size", "item", "title"),
    [
        ("movierate", (68_861, 1837, 38), 1, "Toy Story (1995)"),
        ("ml-100k", (100_000, 943, 1682), 543, "Misérables, Les (1995)"),
        ("ml-latest-small", (100_836, 610, 9724), 73, "Misérables, Les (1995)"),
    ],
)
def test_real_data(real_data, name, size, item, title):
    real_data(name)
    ratings = rd.load_dataset(name)
    assert (len(ratings), ratings.n_users, ratings.n_items) == size
    assert ratings.titles[item] == title and len(ratings.titles) == ratings.n_items


def test_real_ml_1m_layout(real_data):
    ratings = rd.read_ratings(real_data("ml-1m-excerpt"))
    assert len(ratings) == 60_400 and any("é" in title for title in ratings.titles.values())


def test_real_coat(real_data):
    real_data("coat")
    assert [len(part) for part in load_coat()] == [6960, 4274]
