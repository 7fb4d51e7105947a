import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pooch
import pytest

from crossppi_sm import CrossPPIError, datasets
from crossppi_sm.datasets import files

from .helpers import data_file


def test_wages():
    complete, hidden = datasets.load_wages(), datasets.load_wages(300, random_state=1)
    assert len(complete) == 37_825
    assert hidden.income.count() == 300
    assert hidden.fillna({"income": complete.income}).equals(complete)


def test_wage_panel():
    frame = datasets.load_wage_panel(500)
    assert (len(frame), frame.idcode.nunique(), frame.ln_wage.count()) == (28_534, 4711, 500)
    assert "rownames" not in frame


def test_wilms():
    complete, hidden = datasets.load_wilms(), datasets.load_wilms(600)
    assert (len(complete), complete.relapse.sum()) == (4028, 571)
    assert complete.histology.value_counts().to_dict() == {"favorable": 3569, "unfavorable": 459}
    assert hidden.histology.count() == 600
    assert hidden.fillna({"histology": complete.histology}).equals(complete)


def test_deforestation():
    data_file("deforestation.csv")
    frame = datasets.load_deforestation()
    assert (len(frame), frame.deforested.sum()) == (3192, 492)


def test_politeness():
    data_file("politeness.csv")
    frame = datasets.load_politeness(100)
    assert (len(frame), frame.polite.count()) == (5480, 100)


def test_bills():
    data_file("USCongress.csv.gz")
    complete, hidden = datasets.load_bills(), datasets.load_bills(100)
    assert (len(complete), complete.health.sum(), complete.topic.nunique()) == (4449, 617, 20)
    assert complete.notna().all(axis=None)
    assert hidden.health.count() == 100
    assert hidden.health.isna().equals(hidden.topic.isna())


def test_reviews():
    frame = datasets.load_reviews(100)
    assert (len(frame), frame.great.count(), frame.review.count()) == (5000, 100, 5000)


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Serves a small politeness file on loopback. Yields the file and the requests received."""
    content, requests = (
        b"Prediction_human,Text,Prediction_gpt-4o,Confidence_gpt-4o,Feature_3\n1,Hi,polite,1,0\n",
        [],
    )
    (tmp_path / "rows.csv").write_bytes(content)

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            requests.append(self.path)

    with HTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path)) as http:
        threading.Thread(target=http.serve_forever, daemon=True).start()
        monkeypatch.delenv("CROSSPPI_DATA", raising=False)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(pooch, "os_cache", lambda _: tmp_path / "cache")
        monkeypatch.setattr(files, "_HOST", f"http://127.0.0.1:{http.server_port}/")
        monkeypatch.setattr(files.time, "sleep", lambda _: None)
        monkeypatch.setitem(
            files._FILES, "politeness.csv", ("rows.csv", hashlib.sha256(content).hexdigest())
        )
        yield tmp_path / "rows.csv", requests
        http.shutdown()


def test_a_file_is_downloaded_once(server):
    assert [datasets.load_politeness().text[0] for _ in range(2)] == ["Hi", "Hi"]
    assert server[1] == ["/rows.csv"]


def test_a_changed_or_missing_download_is_refused(server):
    server[0].write_text("something else")
    with pytest.raises(CrossPPIError, match="SHA256"):
        datasets.load_politeness()
    server[0].unlink()
    with pytest.raises(CrossPPIError, match="CROSSPPI_DATA"):
        datasets.load_politeness()


def test_a_download_that_fails_once_is_tried_again(server, monkeypatch):
    path, requests = server
    content = path.read_bytes()
    path.write_bytes(content[:20])
    monkeypatch.setattr(files.time, "sleep", lambda wait: wait and path.write_bytes(content))
    assert datasets.load_politeness().text[0] == "Hi"
    assert len(requests) == 2
