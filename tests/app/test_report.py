"""report.html, opened in a real browser."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kalmesh
from kalmesh.central.assessment.charts import Chart, Curve, Heatmap
from kalmesh.central.assessment.linear import LinearAssessment
from support.browser import browser, tab  # noqa: F401
from support.systems import BASE_FILTERED, BASE_MODEL, BASE_SENSORS, BASE_SMOOTHED, BASE_YAML, write_base

# ruff: noqa: F811


def show(tab, folder):
    tab.page.goto((folder / "report.html").as_uri())
    tab.page.wait_for_selector("body[data-state=drawn]")
    assert [url for url in tab.requests if not url.startswith(("data:", "blob:"))] == [tab.page.url]


def plot(tab, title):
    return tab.page.locator("figure:visible").filter(has=tab.page.get_by_role("heading", name=title, exact=True))


def traces(tab, title):
    """Return what plotly has drawn, by name. A curve takes the place of its band."""
    return {each.get("name"): each for each in plot(tab, title).locator(".plot").evaluate("plot => plot.data")}


def test_a_run_shows_the_worked_example_and_its_bytes(tab, tmp_path):
    dated = "t,y\n" + "".join(f"2024-01-01T0{hour}:00:00Z,{{}}\n" for hour in range(3))
    scenario = write_base(
        tmp_path, f"{BASE_YAML}time: {{column: t, step: 1h}}\n", dated.format(1, 2, 3), dated.format(2, 0, 4)
    )
    result = kalmesh.run(scenario, transport="memory", out=tmp_path / "out")
    show(tab, tmp_path / "out")
    assert list(traces(tab, "level")) == ["fused", "a alone", "b alone"]
    assert_allclose(traces(tab, "level")["fused"]["y"], BASE_SMOOTHED)
    assert plot(tab, "level").locator(".xtick").first.text_content().startswith("00:00")
    assert f"{result.bytes['links'][0]['total'] / 1000:.3g} kB" in plot(tab, "The network").text_content()
    assert "of 3 steps lie within" in plot(tab, "NIS: do the readings fit the model?").inner_text()
    tab.page.get_by_role("button", name="filtered").click()
    tab.page.wait_for_selector("body[data-state=drawn]")
    band, fused = plot(tab, "level").locator(".plot").evaluate("plot => plot.data")
    assert_allclose(fused["y"], BASE_FILTERED)
    assert band["y"][0] == pytest.approx(4 / 5 + 2 * (2 / 5) ** 0.5)  # 1 / P = 1 + 1 + 1/2


def test_names_stay_text_and_every_kind_of_chart_is_drawn(tab, tmp_path, monkeypatch):
    name = "</script><!--<img src=x onerror=alert(1)><b>&amp;%{y}"
    x = np.arange(1.0, 21)
    curves = [Curve(f"{style}{name}", x, x, style, spread=x / 9) for style in ("line", "dashed", "points", "stems")]
    charts = [
        Chart(name, name, name, curves, name),
        Chart("log", "", "", curves, log_y=True),
        Chart("plane", "", "", [Curve("track", np.cos(x), np.sin(x), spread=x / 99)], plane=True),
        Heatmap("grid", name, name, x, x[:5], np.outer(x[:5], x)),
    ]
    monkeypatch.setattr(LinearAssessment, "charts", lambda self: charts)
    monkeypatch.setattr(LinearAssessment, "notes", lambda self: [name])
    model = kalmesh.Model(**vars(BASE_MODEL) | {"states": [name]})
    kalmesh.fuse(model, {name: BASE_SENSORS["a"]}, outputs=["filtered"]).save(tmp_path)
    show(tab, tmp_path)
    page, first = tab.page, plot(tab, name).first
    assert page.locator("main img, main b, main a").count() == 0
    assert page.locator(".notes li").inner_text() == first.locator("figcaption").inner_text() == name
    assert first.locator(".xtitle").text_content() == name
    assert first.locator(".legendtext").all_text_contents() == [curve.name for curve in curves]
    assert first.locator(".yerror").count() == 20
    network = plot(tab, "The network")
    network.locator(".plot").evaluate(
        "plot => Plotly.Fx.hover(plot, [{curveNumber: plot.data.length - 3, pointNumber: 0}])"
    )
    assert network.locator(".hovertext").text_content() == name
    assert plot(tab, "log").locator(".plot").evaluate("plot => plot._fullLayout.yaxis.type") == "log"
    across, up = plot(tab, "plane").locator(".plot").evaluate("p => [p._fullLayout.xaxis._m, p._fullLayout.yaxis._m]")
    assert across == pytest.approx(-up)
    assert plot(tab, "grid").locator(".hm image").count() == 1


def test_a_comparison_shows_each_setting(tab, commands, tmp_path):
    commands.run("compare", write_base(tmp_path), "--nodes", "1,2", "--covariances", "derive", "--out", "out")
    show(tab, tmp_path / "out")
    tab.page.get_by_role("button", name="2 nodes").click()
    tab.page.wait_for_selector("body[data-state=drawn]")
    assert "--method compressed" in tab.page.locator(".advice:visible").inner_text()
    raw = kalmesh.run(tmp_path / "base.yaml", "raw", transport="memory", covariances="derive")
    dots = traces(tab, "Stated uncertainty")
    assert dots[f"raw, derive: {raw.bytes['total'] / 1000:.3g} kB"]["x"] == [pytest.approx(raw.smoothed.std.mean())]
    boxes = [each.bounding_box() for each in plot(tab, "Stated uncertainty").locator(".point").all()]
    assert len(boxes) == len(dots) > 6  # of which six have the same value
    assert np.diff(sorted(box["y"] for box in boxes)).min() > boxes[0]["height"]
    assert "`" not in tab.page.locator("main").inner_text()
    assert traces(tab, "Bytes against nodes (report_every: 1)")["raw"]["x"] == [1, 2]


def test_only_the_tables_of_an_earlier_run_are_removed(tmp_path):
    folder = tmp_path / "out"
    folder.mkdir()
    for path in (folder / "tracks.csv", folder / "smoothed.csv", tmp_path / "mine.csv"):
        path.write_text("1\n")
    (folder / "summary.json").write_text(json.dumps({"method": "raw", "outputs": ["tracks", "../mine", 3]}))
    kalmesh.fuse(BASE_MODEL, BASE_SENSORS, outputs=["filtered"]).save(folder)
    assert {path.name for path in tmp_path.rglob("*.csv")} == {"filtered.csv", "smoothed.csv", "mine.csv"}
    (folder / "summary.json").write_text("not ours")
    kalmesh.fuse(BASE_MODEL, BASE_SENSORS, outputs=["smoothed"]).save(folder)
    assert (folder / "filtered.csv").exists()
