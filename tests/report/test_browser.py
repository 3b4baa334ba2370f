"""Opens each kind of report in headless Chromium, from a local server that notes every request."""

import html
import json
import os
import re
import shutil
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

from tests.datasets import ERP, analyse, oddball, output, result

# The policy turns any attempt to fetch something into a console error, before it leaves the browser.
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'"
PROBE = """<script>addEventListener("load", () => {
  const heading = [...document.querySelectorAll("th")]
    .find((th) => ["p", "rho", "n"].includes(th.textContent));
  heading.firstChild.click();
  const sorted = [...heading.closest("table").tBodies[0].rows]
    .map((row) => row.cells[heading.cellIndex].textContent);
  const lost = [...document.querySelectorAll("a")]
    .filter((a) => !document.querySelector(a.getAttribute("href")));
  const widths = [...document.images].map((image) => image.naturalWidth);
  const captions = [...document.querySelectorAll("img + figcaption")].map((c) => c.firstChild.textContent);
  document.body.textContent = JSON.stringify({ sorted, lost: lost.length, widths, captions });
});</script>"""
EXPLORE = """<script>addEventListener("load", () => {
  const part = (name) => document.getElementById(`explorer-${name}`);
  const texts = (tag) => [...part("facts").querySelectorAll(tag)].map((cell) => cell.textContent);
  const buttons = [...part("stage").querySelectorAll("button")];
  const look = () => ({
    view: part("stage").dataset.view,
    picture: part("canvas").toDataURL(),
    response: part("response").toDataURL(),
    left: buttons[2].style.left,
    facts: Object.fromEntries(texts("dt").map((name, row) => [name, texts("dd")[row]])),
    time: part("time-text").textContent,
    layer: part("layer").selectedOptions[0].textContent,
  });
  buttons[0].click();
  const first = look();
  buttons[2].click();
  const clicked = look();
  part("stage").dispatchEvent(new KeyboardEvent("keydown", { key: "ArrowRight" }));
  const keyed = look();
  part("canvas").dispatchEvent(new PointerEvent("pointermove", { buttons: 1, movementX: 60, movementY: 20 }));
  const seen = { first, clicked, keyed, dragged: look(), injected: document.querySelectorAll("#bad").length };
  document.body.textContent = JSON.stringify(seen);
});</script>"""


@pytest.fixture(scope="module")
def browser():
    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    return found or (pytest.fail if os.environ.get("UNBRAID_REQUIRE_DATA") else pytest.skip)(
        "Chromium is not installed."
    )


def visit(browser, page, profile, probe=PROBE):
    requests = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            self.send_response(200)
            self.send_header("Content-Security-Policy", POLICY)
            self.end_headers()
            self.wfile.write((page + probe).encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        flags = [
            "--headless",
            "--disable-gpu",
            "--disable-quic",
            "--no-first-run",
            "--disable-sync",
            "--no-proxy-server",
        ]
        flags += [
            "--disable-background-networking",
            "--disable-component-update",
            *["--no-sandbox"] * (os.geteuid() == 0),
        ]
        flags += [
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
            "--enable-logging=stderr",
            f"--user-data-dir={profile}",
            "--dump-dom",
        ]
        done = subprocess.run(
            [browser, *flags, f"http://127.0.0.1:{server.server_port}/"],
            capture_output=True,
            text=True,
            timeout=120,
        )
        server.shutdown()
    seen = json.loads(html.unescape(re.search(r"<body>(.*)</body>", done.stdout, re.S)[1]))
    return seen, requests, [line for line in done.stderr.splitlines() if ":CONSOLE" in line]


@pytest.mark.parametrize("owner", ["sub-01", "group"])
@pytest.mark.parametrize("study", ["sensitivity", "tracking", "phase", "multisensory", "reaction"])
def test_a_report_opens_whole_without_errors_or_requests(studies, browser, tmp_path, study, owner):
    out = output(studies(study)[0])
    seen, requests, console = visit(browser, (out / f"{owner}.html").read_text(encoding="utf-8"), tmp_path)
    assert requests == ["/"] and console == [] and seen["lost"] == 0
    assert min(seen["widths"]) > 0
    assert len(seen["widths"]) == len(list((out / owner / "figures").glob("*.svg"))) >= 4
    assert all(re.search(r"\d", caption) or "n counts" in caption for caption in seen["captions"])
    numbers = [float(text) for text in seen["sorted"] if text != "n/a"]
    assert numbers == sorted(numbers)
    assert "unbraid" in (out / "logs" / "CITATION.md").read_text()
    assert "@article" in (out / "logs" / "CITATION.bib").read_text()


def test_the_check_would_notice_a_request(browser, tmp_path):
    page = '<body><table><tr><th><b>p</b></th></tr></table><img src="/missing.png"></body>'
    seen, _, console = visit(browser, page, tmp_path)
    assert seen["widths"] == [0] and console


def test_the_brain_turns_and_a_click_shows_a_contacts_labels_and_response(studies, browser, tmp_path):
    root = studies("multisensory")[0]
    page = (output(root) / "sub-01.html").read_text(encoding="utf-8")
    seen, requests, console = visit(browser, page, tmp_path, EXPLORE)
    assert requests == ["/"] and console == []
    first, clicked, keyed, dragged = (seen[step] for step in ("first", "clicked", "keyed", "dragged"))
    assert [step["view"] for step in (clicked, keyed, dragged)] == ["90 0", "105 0", "135 10"]
    for part in ("picture", "left"):
        assert len({step[part] for step in (clicked, keyed, dragged)}) == 3
    name, _, response = clicked["layer"].partition(": ")
    found, facts = result(root, name), clicked["facts"]
    contact, curve = found.table("sensors").iloc[2], found.curves[response]
    assert (facts["channel"], facts["desikan"]) == (contact["channel"], contact["desikan"])
    expected = curve.data[2, np.abs(curve.times - float(clicked["time"].split()[0])).argmin()]
    shown = float(facts["value"].split()[0].replace("−", "-"))
    assert (
        abs(shown - expected) < np.abs(curve.data[2]).max() / 100 and first["response"] != clicked["response"]
    )
    assert len(re.search(r'<script type="application/json".*</script>', page, re.S)[0].encode()) < 2e6


def test_the_keys_step_through_a_scalp_and_a_datasets_text_stays_text(browser, tmp_path):
    hostile = "</script><img id=bad src=x>"
    oddball(tmp_path, labels=(hostile, "<!--"))
    analyse(tmp_path, ERP, no_reports=False)
    page = (output(tmp_path) / "sub-01.html").read_text(encoding="utf-8")
    seen, requests, console = visit(browser, page, tmp_path / "profile", EXPLORE)
    assert requests == ["/"] and console == [] and seen["injected"] == 0
    assert seen["clicked"]["layer"] in (f"erp: {hostile}", "erp: <!--")
    assert [seen[step]["facts"]["channel"] for step in ("first", "clicked", "keyed")] == ["Fz", "Pz", "Oz"]
