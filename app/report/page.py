"""The parts of a page. Each takes plain text and escapes it; only `Html` passes as markup."""

import html
import re
from collections.abc import Iterable, Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import orjson

from ..version import __version__

# The page may fetch nothing, whatever it holds.
_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"
_MAX_BUTTONS = 6


class Html(str):
    """Text that is markup already."""


def join(parts: Iterable[str]) -> Html:
    return Html("".join(part if isinstance(part, Html) else html.escape(part) for part in parts))


def tag(name: str, *parts: str, kind: str = "") -> Html:
    return Html(f"<{name}{f' class={kind}' if kind else ''}>{join(parts)}</{name}>")


def prose(text: str) -> Html:
    """Set the keys and commands that a message has in backticks as code."""
    parts = re.split(r"`([\w .:-]+)`", text)
    return join(tag("code", part) if position % 2 else part for position, part in enumerate(parts))


def section(title: str, *parts: str) -> Html:
    return tag("section", tag("h2", title), *parts) if any(parts) else Html()


def remark(text: str) -> Html:
    return tag("p", prose(text), kind="remark") if text else Html()


def columns(*parts: str) -> Html:
    """Two abreast where the window is wide enough."""
    return tag("div", *parts, kind="columns") if any(parts) else Html()


def cards(figures: Iterable[tuple[str, str, str]]) -> Html:
    """Headline figures: each a label, a value and a few words on it."""
    each = (
        tag("div", tag("span", label), tag("strong", value), tag("small", words)) for label, value, words in figures
    )
    return tag("div", *each, kind="cards")


def table(head: Sequence[str], rows: Iterable[Sequence[str]], kind: str = "numbers") -> Html:
    body = (tag("tr", *(tag("td", cell) for cell in row)) for row in rows)
    heading = tag("thead", tag("tr", *(tag("th", cell) for cell in head)))
    return tag("div", tag("table", heading, tag("tbody", *body), kind=kind), kind="scrolls")


def folded(title: str, *parts: str) -> Html:
    return tag("details", tag("summary", title), *parts)


def choice(panes: Mapping[str, Html]) -> Html:
    """Show one pane at a time. The figures of the others are not drawn until they are chosen."""
    if len(panes) <= 1:
        return join(panes.values())
    control, item = ("nav", "button") if len(panes) <= _MAX_BUTTONS else ("select", "option")
    chooser = tag(control, *(tag(item, label) for label in panes))
    return tag("div", chooser, *(tag("div", pane, kind="pane") for pane in panes.values()), kind="choice")


def figure(title: str, traces: Sequence[Any], layout: Mapping[str, Any], caption: str = "") -> Html:
    """Text within `traces` and `layout` must have been through `label`."""
    spec = orjson.dumps({"data": traces, "layout": layout}, option=orjson.OPT_SERIALIZE_NUMPY)
    safe = spec.replace(b"<", rb"\u003c").decode()
    plot = Html(
        f'<div class=plot style="height:{layout["height"]}px"></div><script type="application/json">{safe}</script>'
    )
    return tag("figure", tag("h3", title), plot, tag("figcaption", caption) if caption else "")


def label(text: str) -> str:
    """Keep plotly from reading tags, entities or templates into a name."""
    return html.escape(text, quote=False).replace("%{", "%&#123;")


def write_page(path: Path, title: str, subtitle: str, parts: Iterable[Html]) -> None:
    here = Path(__file__).parent
    head = (
        "<!doctype html><html lang=en><meta charset=utf-8>"
        f'<meta http-equiv=Content-Security-Policy content="{_POLICY}">'
        f'<meta name=viewport content="width=device-width,initial-scale=1">{tag("title", f"{title} - Kalmesh")}'
        f"<style>{(here / 'report.css').read_text(encoding='utf-8')}</style>"
    )
    header = tag("header", tag("small", "Kalmesh"), tag("h1", title), tag("p", subtitle))
    footer = tag(
        "footer", f"Kalmesh {__version__}. Drag to zoom, double-click to go back, click a name to hide its curve."
    )
    with path.open("wb") as file:
        file.write((head + tag("main", header, *parts, footer)).encode(errors="replace"))
        for script in (_plotly_js(), here / "report.js"):
            file.writelines([b"<script>", script.read_bytes(), b"</script>\n"])


def _plotly_js() -> Path:
    """Found without importing plotly, which would take longer than a small run."""
    package = find_spec("plotly")
    if package is None or package.origin is None:
        raise FileNotFoundError(2, "report.html needs the package plotly, which is not installed")
    return Path(package.origin).parent / "package_data" / "plotly.min.js"
