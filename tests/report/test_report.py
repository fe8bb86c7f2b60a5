import json
import os
import shutil
import subprocess
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest

from distbb.api.explanation.portfolio import explain_portfolio
from distbb.common.charts import Series, line_chart
from distbb.problem.result import build_result
from distbb.report.positions import describe_portfolio
from tests.command import run, write_returns
from tests.problems import make_problem, random_returns

NAMES = ["<script>document.title='x'</script>", '"><img src=x>', "</style></svg>&amp;", "Plain", "Other", "Last"]
RULES = ("--min-assets", 6, "--min-weight", 0.05, "--workers", 0)
BROWSER = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.texts = [], [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, text):
        self.texts.append(text)


@pytest.fixture
def data(tmp_path):
    return write_returns(tmp_path / "returns.csv", random_returns(7, 6), NAMES)


@pytest.fixture
def folder(data, tmp_path):
    (tmp_path / "held.csv").write_text("asset,weight\nPlain,0.75\nOther,0.25\n")
    assert run("solve", data, *RULES, "--holdings", tmp_path / "held.csv", "--out", tmp_path / "run").code == 0
    return tmp_path / "run"


def assert_inert(page):
    assert set(NAMES) <= {text.rsplit(": ", 1)[0] for text in page.texts}
    assert not {"script", "img", "iframe"} & set(page.tags)
    assert [value for name, value in page.attributes if name in ("src", "href")] == ["data:,"]


def test_the_report_has_every_part(folder):
    assert run("report", folder).code == 0
    page, weights = (
        Page((folder / "report.html").read_text()),
        json.loads((folder / "result.json").read_text())["weights"],
    )
    parts = ["Orders", "Sell", "Buy", "What the orders change", "Limits", "Weights", "Risk by asset", "The search"]
    parts += ["Who found each incumbent", "Incumbent and bound", "Worker activity"]
    places = [page.texts.index(part) for part in parts]
    assert places == sorted(places)
    assert "open" not in dict(page.attributes)
    assert {f"{weights['Plain']:.2%}", "75.00%", f"{weights['Plain'] - 0.75:.2%}"} <= set(page.texts)
    assert_inert(page)


def test_names_stay_text_on_the_frontier_page(data, tmp_path):
    assert run("frontier", data, *RULES, "--points", 3, "--out", tmp_path / "frontier").code == 0
    assert_inert(Page((tmp_path / "frontier" / "report.html").read_text()))


@pytest.mark.skipif(BROWSER is None, reason="needs Chromium")
def test_a_real_browser_shows_the_report(folder, tmp_path):
    run("report", folder)
    flags = [
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update", "--host-resolver-rules=MAP * ~NOTFOUND"),
        *(["--no-sandbox"] if os.geteuid() == 0 else []),
        *(f"--user-data-dir={tmp_path / 'profile'}", "--enable-logging=stderr", "--window-size=1280,1400"),
    ]
    command = [
        BROWSER,
        *flags,
        "--dump-dom",
        f"--screenshot={tmp_path / 'shot.png'}",
        (folder / "report.html").as_uri(),
    ]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
    page = Page(done.stdout)
    assert_inert(page)
    assert page.tags.count("svg") == 3
    assert "CONSOLE" not in done.stderr  # where a malformed drawing or a blocked request would show
    assert (tmp_path / "shot.png").stat().st_size > 30_000  # a blank page takes a third of that


def test_runs_without_a_trace_or_a_portfolio_have_a_report(data, tmp_path):
    run("solve", data, "--method", "dca", "--max-assets", 2, "--out", tmp_path / "local")
    run("solve", data, "--min-return", 1, "--out", tmp_path / "infeasible")
    for name, verdict in (("local", "Found by a local method"), ("infeasible", "Infeasible")):
        assert run("report", tmp_path / name).code == 0
        assert verdict in (tmp_path / name / "report.html").read_text()


@pytest.mark.parametrize("name", ["result.json", "portfolio.json", "trace.parquet"])
def test_a_damaged_file_is_named(folder, name):
    (folder / name).write_text('{"format_version": 1}')
    outcome = run("report", folder)
    assert outcome.code == 2
    assert name in outcome.err


def test_another_file_is_not_overwritten(folder, data):
    before = data.read_bytes()
    assert run("report", folder, "--out", data).code == 2
    assert data.read_bytes() == before


def described_at(problem, x):
    return describe_portfolio(problem, explain_portfolio(problem, build_result(problem, "local", x, None, None)))


@pytest.mark.parametrize("benchmark", [np.zeros(5), np.full(5, 0.2)])
def test_variance_shares_match_the_closed_form(benchmark):
    returns, x = random_returns(8, 5), np.array([0.7, 0.5, -0.2, 0, 0])
    described = described_at(make_problem(returns, benchmark), x)
    parts = (x - benchmark) * (np.cov(returns.T) @ (x - benchmark))
    shares = [*described["risk_shares"].values(), described["other_risk_share"]]
    assert shares == pytest.approx([*parts[:3], parts[3:].sum()] / parts.sum(), abs=1e-7)


def test_cvar_shares_are_the_losses_in_the_tail():
    returns, x = random_returns(9, 2), np.array([0.6, 0.4])
    tail = (returns * x)[np.argsort(returns @ x)[:3]].sum(0)
    described = described_at(make_problem(returns, risk="cvar"), x)
    assert list(described["risk_shares"].values()) == pytest.approx(tail / tail.sum())


@pytest.mark.parametrize("y", [[0.0, 0.0], [-3.0, -3.0], [1e-12, 2e-12], [1.0, 1.0 + 1e-15], [-1e9, 5.0]])
def test_charts_keep_every_point_in_view(y):
    chart = ElementTree.fromstring(line_chart([Series("a<b", [1, 2], y)], "x", "y"))
    _, _, width, height = map(float, chart.get("viewBox").split())
    dots = [(float(dot.get("cx")), float(dot.get("cy"))) for dot in chart.findall("{*}circle")]
    assert len(dots) >= 2
    assert all(0 < across < width and 0 < down < height for across, down in dots)
