"""The report's first answer: can this estimate be trusted?"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ..central.assessment.base import Assessment
from ..central.assessment.checks import Check, some
from ..central.live.account import UNUSED
from ..inputs.matrices import counted
from ..methods import METHODS
from .page import Html, prose, remark, section, tag

_EXACT = 1e-6  # the relative distance from the optimum that rounding may leave
_ORDER = ("failed", "caution", "passed", "open")
_TERMS = {
    "NIS": "NIS sets how far the readings lie from their predictions against what the model expects.",
    "NEES": "NEES sets the real error against the stated one.",
}

Summary = Mapping[str, Any]


def verdict_section(summary: Summary, assessment: Assessment[Any]) -> Html:
    checks = [*_losses(summary), *assessment.checks, *_optimality(summary)]
    checks += _not_made(assessment, {each.subject for each in checks})
    checks.sort(key=lambda each: _ORDER.index(each.outcome))
    said = {each.text for each in checks}
    notes = [tag("li", prose(note)) for note in summary["notes"] if note not in said]
    tone, words = answer(checks, bool(notes))
    items = [tag("li", prose(each.text), kind=each.outcome) for each in checks]
    parts = tag("ul", *items, kind="checks"), tag("ul", *notes, kind="notes") if notes else Html()
    terms = [meaning for term, meaning in _TERMS.items() if any(f"mean {term}" in text for text in said)]
    box = section("Can I trust this?", tag("p", words, kind="answer"), *parts, remark(" ".join(terms)))
    return Html(f"<div id=verdict class={tone}>{box}</div>")


def answer(checks: Sequence[Check], has_notes: bool) -> tuple[str, str]:
    """Return the worst outcome, and a sentence. Only NIS and NEES test the model, so only they can earn a yes."""
    outcomes = {each.outcome for each in checks}
    passed = {each.subject for each in checks if each.outcome == "passed"}
    if "failed" in outcomes:
        return "failed", "Not as it stands."
    if "caution" in outcomes:
        return "caution", "Only with care."
    end = ", but read the notes." if has_notes else "."
    if "nees" in passed:
        return "passed", f"Yes: it agrees with the truth as well as it claims to{end}"
    if "nis" in passed:
        return "passed", f"Yes, as far as the readings can tell{end}"
    return "open", f"This run cannot tell. No check failed{end}"


def _losses(summary: Summary) -> Iterator[Check]:
    live = summary.get("live", {})
    if live.get("cut_short"):
        yield Check("caution", "lost", "The run was cut short: it ended because its nodes fell silent.")
    if lost := list(dict.fromkeys(summary["lost"].values())):
        yield Check(
            "caution", "lost", f"The estimate lacks readings of {some(list(summary['lost']))}: {some(lost, '; ')}."
        )
    unused = {name: sum(node[fate] for fate in UNUSED) for name, node in live.get("nodes", {}).items()}
    if total := sum(unused.values()):
        each = some([f"{count:,} of {name}" for name, count in unused.items() if count])
        yield Check("caution", "dropped", f"It goes without {counted(total, 'row')} ({each}). summary.json says why.")
    yield from (Check("caution", "links", text) for text in summary.get("links", {}).get("warnings", ()))
    if summary.get("agreed") is False:
        yield Check("failed", "agreed", "The nodes had not come to agree when the run ended.")


def _optimality(summary: Summary) -> Iterator[Check]:
    distance = (summary.get("distance_from_optimum") or {}).get("mean")
    if distance is None or summary.get("is_reference"):
        return
    optimum = "what one computer with all the readings would get"
    if distance <= _EXACT:
        yield Check("passed", "optimum", f"The fusion is exact: it gave {optimum}.")
    else:
        text = f"The estimate differs from {optimum}, by up to {distance:.2g} of its largest value."
        exact = METHODS[summary["method"]].exact
        yield Check("caution" if exact else "open", "optimum", text + " This method is not exact." * (not exact))


def _not_made(assessment: Assessment[Any], made: set[str]) -> Iterator[Check]:
    if "nis" not in made:
        why = "the centre does not have them" if assessment.recordings is None else "this run has no NIS"
        yield Check("open", "nis", f"Not checked: whether the readings fit the model, as {why}.")
    if "nees" not in made:
        text = "Not checked: the real error, as there is no truth to hold the estimate against."
        yield Check("open", "nees", f"{text} An error that all sensors share would not show.")
