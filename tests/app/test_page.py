"""The centre's live page in a real browser, drawn from made-up statuses. Cases share a tab, which is slow to open."""

import re
from datetime import UTC, datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kalmesh.live.page import Page
from support.browser import browser, tab  # noqa: F401

HOUR = 3_600_000
START = datetime(2013, 1, 3, 5, tzinfo=UTC).timestamp() * 1000
DESKTOP, PHONE = {"width": 1280, "height": 900}, {"width": 360, "height": 740}
UP = dict.fromkeys(("times", "x_i", "xs_i", "zeta", "eta", "P_i", "A_i"), 108) | {"framing": 2400}
DOWN = {"P": 108, "A": 108, "framing": 1300}

# Where things are on the screen, in pixels: the ticks of the first plot, and the corners of one of its paths.
TICKS = """(axis) => [...document.querySelector(".plot").querySelectorAll(`.${axis}.tick`)].map(
  (tick) => [tick.textContent, tick.querySelector("line").getScreenCTM()[axis === "x" ? "e" : "f"]])"""
CORNERS = """(path) => [...path.getAttribute("d").matchAll(/([-\\d.]+),([-\\d.]+)/g)].map(
  ([, x, y]) => new DOMPoint(x, y).matrixTransform(path.getScreenCTM())).map(({x, y}) => [x, y])"""
OVERFLOWING = """() => [...document.querySelectorAll("header *, section :is(table, figure, li, .box, text)")].filter(
  (element) => {
    const inner = element.getBoundingClientRect();
    const outer = element.closest("header, section").getBoundingClientRect();
    return inner.width && (inner.left < outer.left - 1 || inner.right > outer.right + 1);
  }).map((element) => element.textContent)"""


def party(name, state="connected", parent="centre", relay=False, up=UP, down=DOWN):
    fields = {
        field: {"up": 60 * up.get(field, 0), "down": 60 * down.get(field, 0)}
        | {"up_per_second": up.get(field, 0), "down_per_second": down.get(field, 0)}
        for field in up | down
    }
    flow = sum(up.values()) + sum(down.values())
    traffic = {"bytes": 60 * flow, "bytes_per_second": flow, "fields": fields}
    return (
        {"name": name, "relay": relay, "parent": parent, "state": state, "own": None}
        | ({} if relay else {"behind": 14 * (state == "behind"), "rows": 1234, "late": 5, "dropped": 0})
        | (traffic if parent == "centre" else dict.fromkeys(traffic))
    )


def status_of(nodes, states=("pressure",), steps=120, method="smoother-distributed"):
    random, k = np.random.default_rng(1), np.arange(steps)[:, None]
    mean = 1015 + 6 * np.sin(k / 23 + np.arange(len(states))) + random.normal(0, 0.2, (steps, len(states))).cumsum(0)
    for node in nodes:
        if method != "raw" and not node["relay"]:
            node["own"] = {"steps": list(range(steps)), "mean": (mean + random.normal(0, 0.3, mean.shape)).tolist()}
    return {
        "scenario": "nyc-pressure",
        "live": True,
        "method": method,
        "round": 6,
        "states": list(states),
        "time": "2013-01-08T04:00:00Z" if steps else None,
        "steps": list(range(steps)),
        "times": [START + HOUR * step for step in range(steps)],
        "dates": True,
        "mean": mean.tolist(),
        "std": np.broadcast_to(0.25 + 0.05 * np.cos(k / 9), mean.shape).tolist(),
        "refused_frames": 0,
        "nodes": nodes,
    }


def airports(*states, **options):
    names = ("ewr", "jfk", "lga")
    return status_of([party(*pair) for pair in zip(names, states or ["connected"] * 3, strict=True)], **options)


def crowd():
    states = {7: "behind", 150: "lost", 151: "behind"}
    return status_of([party(f"buoy-{i}", states.get(i, "connected")) for i in range(300)], steps=40)


def relayed():
    relays = [party(name, relay=True, up={"s_i": 300, "framing": 900}, down={"gaps": 20}) for name in ("east", "west")]
    nodes = [party(f"mast-{i}", "lost" if i == 3 else "connected", "east" if i < 2 else "west") for i in range(30)]
    return status_of(relays + nodes, method="shares")


def long_names():
    nodes = [party(f"{i}_a_sensor_with_a_very_long_name" * 3, up={"an_unknown_long_field": 5e7}) for i in range(3)]
    states = [f"{i}_a_state_with_a_long_name" * (1 + i % 3) for i in range(12)]
    return status_of(nodes, states) | {"scenario": "a_long_scenario_name" * 4, "refused_frames": 12}


def unstarted():
    return status_of([party(name, "waiting", up={}, down={}) for name in "abc"], steps=0) | {"live": False}


def raw():
    return status_of([party("roof", up={"y": 96, "framing": 700}, down={"rows": 9})], steps=1, method="raw")


@pytest.fixture
def server():
    page = Page("0")
    yield page
    page.close()


@pytest.fixture
def show(server, tab):  # noqa: F811
    def show(status):
        server.show(lambda chosen: status)
        tab.page.goto(server.address)
        tab.page.locator("#table tbody tr").first.wait_for()
        return tab.page

    yield show
    tab.page.close()


def y_ticks(page):
    return np.array([(float(label.replace("\N{MINUS SIGN}", "-")), y) for label, y in page.evaluate(TICKS, "y")])


def read_off(page, selector):
    """The horizontal pixels of a path's corners, and the values that a reader would take from the vertical axis."""
    values, pixels = y_ticks(page).T
    x, y = np.array(page.locator(f".plot {selector}").first.evaluate(CORNERS)).T
    return x, np.polyval(np.polyfit(pixels, values, 1), y)


def test_the_band_read_against_the_axis_is_two_standard_deviations(show):
    status = airports()
    page, mean, std = show(status), np.ravel(status["mean"]), np.ravel(status["std"])
    upper, lower = np.split(read_off(page, ".band")[1], 2)
    assert_allclose(upper, mean + 2 * std, rtol=0, atol=0.002)
    assert_allclose(lower[::-1], mean - 2 * std, rtol=0, atol=0.002)
    assert_allclose(read_off(page, ".fused")[1], mean, rtol=0, atol=0.002)
    assert_allclose(read_off(page, ".own-1")[1], np.ravel(status["nodes"][1]["own"]["mean"]), rtol=0, atol=0.002)
    assert "± 2 standard deviations" in page.locator(".legend").inner_text()
    caption = page.locator("figcaption > *").all_inner_texts()
    assert caption == ["pressure", f"{mean[-1]:.2f} ± {2 * std[-1]:.2f}", "fused mean ± 2 standard deviations"]


def test_a_date_is_marked_where_it_falls_in_utc(show):
    for hours, label, step in [(1, "5 Jan", 43), (1 / 60, "06:00", 60), (48, "Mar", (57 - 5 / 24) / 2)]:
        page = show(airports() | {"times": [START + hours * HOUR * k for k in range(120)]})
        x, _ = read_off(page, ".fused")
        assert dict(page.evaluate(TICKS, "x"))[label] == pytest.approx(np.interp(step, range(120), x), abs=0.1)


def test_the_axis_is_true_at_any_scale(show):
    for scale in (1e-12, 1e-3, 1e14):
        status = airports(method="raw") | {"dates": False, "times": [k / 10 for k in range(120)]}
        status |= {key: (scale * np.array(status[key])).tolist() for key in ("mean", "std")}
        page = show(status)
        assert_allclose(read_off(page, ".fused")[1], np.ravel(status["mean"]), rtol=2e-6)
        assert [label for label, _ in page.evaluate(TICKS, "x")] == ["0", "2", "4", "6", "8", "10"]


def test_neither_a_wild_node_nor_a_wide_prior_sets_the_scale(show):
    status = airports()
    status["nodes"][0]["own"]["mean"] = [[1e30]] * 120
    status["std"][0] = [1e6]
    page = show(status)
    assert 1000 < y_ticks(page)[:, 0].min() < y_ticks(page)[:, 0].max() < 1030
    assert page.locator(".legend li", has_text="off the chart").locator(".name").all_inner_texts() == ["ewr"]


def test_an_estimate_has_the_digits_that_its_spread_needs_or_is_undetermined(show):
    status = airports(method="raw", states=("north", "bias"))
    status |= {"mean": [[5_400_000.40021, None]] * 120, "std": [[0.00086, None]] * 120}
    assert show(status).locator("figcaption strong").all_inner_texts() == ["5400000.4002 ± 0.0017", "undetermined"]


def test_a_line_breaks_where_its_node_took_no_part(show):
    status = airports()
    status["nodes"][0]["own"] = {"steps": [3, 4, 5, 50, 51], "mean": [[1015]] * 5}
    assert show(status).locator(".plot .own-0").first.get_attribute("d").count("M") == 2


def test_a_node_changes_colour_and_word_when_late_or_lost(show, server):
    page = show(airports())
    server.show(lambda chosen: airports("connected", "behind", "lost"))
    page.locator(".box.lost").wait_for()
    for place in ("#tree", "#table"):
        assert page.locator(f"{place} .state").all_inner_texts() == ["connected", "late", "lost"]
    borders = page.locator(".box").evaluate_all("(boxes) => boxes.map((box) => getComputedStyle(box).borderColor)")
    green, amber, red = ([int(part) for part in re.findall(r"\d+", colour)] for colour in borders)
    assert green[1] > 2 * green[0]
    assert amber[0] > amber[1] > amber[0] / 2 > amber[2]
    assert red[0] > 3 * max(red[1:])


def test_fields_add_up_over_the_links_or_show_the_chosen_one(show):
    def row(way, field):
        return page.locator(f"#fields .{way} tr", has=page.get_by_text(field, exact=True)).locator("td")

    page = show(status_of([party("a"), party("b", up={"zeta": 12, "novel": 7})]))
    assert row("up", "zeta").all_inner_texts() == ["correction for the filter", "120 B/s", "7.20 kB"]
    assert row("up", "novel").all_inner_texts() == ["", "7 B/s", "420 B"]
    assert row("down", "framing").nth(1).inner_text() == "2.60 kB/s\n86%"
    assert row("down", "zeta").count() == 0
    page.locator("#tree").get_by_title("b").click()
    assert row("up", "zeta").nth(1).inner_text() == "12 B/s"


def test_the_flow_moves_in_proportion_unless_motion_is_unwanted(show):
    page = show(status_of([party("a", up={"y": 800}, down={"rows": 200}), party("b", up={"y": 400}, down={})]))
    speeds = "async () => (await Promise.all(document.getAnimations().map((a) => a.ready))).map((a) => a.playbackRate)"
    found = np.array(page.evaluate(speeds))
    assert_allclose(found / found[0], [1, 0.25, 0.5, 0])
    page.emulate_media(reduced_motion="reduce")
    assert page.evaluate(speeds) == []


def test_a_crowd_is_summarised_with_its_troubles_first(show, server):
    def with_own(chosen):
        asked = [node if i < 6 or node["name"] == chosen else node | {"own": None} for i, node in enumerate(nodes)]
        return status | {"nodes": asked}

    nodes = (status := crowd())["nodes"]
    page = show(with_own(None))
    server.show(with_own)
    assert page.locator("#tree .state").all_inner_texts() == ["1 lost", "2 late", "297 connected"]
    assert page.locator("#table tbody th").all_inner_texts()[:3] == ["buoy-150", "buoy-7", "buoy-151"]
    page.get_by_role("button", name="buoy-150").click()
    page.locator(".legend").get_by_text("buoy-150").wait_for()
    page.get_by_text("Show all 300").click()
    assert page.locator("#table tbody tr").count() == 300


def test_nothing_overflows_on_a_phone_or_a_desktop(show):
    for make in (airports, crowd, relayed, long_names, unstarted, raw):
        page = show(make())
        for size in (DESKTOP, PHONE):
            page.set_viewport_size(size)
            page.evaluate("() => new Promise(requestAnimationFrame)")
            assert page.evaluate("document.documentElement.scrollWidth") <= size["width"], make
            assert page.evaluate(OVERFLOWING) == [], make
            assert not re.search("NaN|undefined|null|Infinity", page.locator("body").inner_html()), make


def test_names_stay_text_and_nothing_comes_from_elsewhere(show, server, tab):  # noqa: F811
    odd = '"><img src=x onerror=alert(1)>'
    page = show(status_of([party(odd, up={odd: 1, "constructor": 1})], [odd]) | {"scenario": odd})
    page.locator(".box").click()
    for place in ("h1", "figcaption h3", ".legend ul + ul .name", ".box .name", "#table tbody th", ".up code"):
        assert page.locator(place).first.text_content() == odd
    assert page.locator("img, [style]").count() == 0
    assert all(request.startswith(server.address) for request in tab.requests)


def test_the_page_keeps_its_last_picture_while_the_centre_is_away(show, tab):  # noqa: F811
    page = show(airports())
    page.route("**/status.json", lambda route: route.abort())
    page.get_by_text("The centre does not answer").wait_for()
    assert page.locator("figure").is_visible()
    assert page.locator(".flow:visible").count() == 0
    page.unroute("**/status.json")
    page.locator(".flow:visible").first.wait_for()
    assert page.locator("#notice").inner_text() == ""
    tab.problems[:] = [problem for problem in tab.problems if "ERR_FAILED" not in problem]
