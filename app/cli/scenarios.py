"""The commands that work on scenario files: check, init, fit and schema."""

from __future__ import annotations

import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from click import argument, command, option

from ..errors import InputError
from ..loader import examples, find_scenario, load_scenario
from ..methods.live import settle_run
from . import options
from .console import printable, say

if TYPE_CHECKING:
    from ..authoring.fitting import Fit

_SCHEMA_FILE = "kalmesh.schema.json"
_SCHEMA_LINE = f"# yaml-language-server: $schema={_SCHEMA_FILE}\n"


@command()
@options.scenario
@options.method
def check(scenario: str, method: str | None) -> None:
    """Check a scenario and its data files, without running the network."""
    from ..authoring.checking import check_scenario

    print(printable("\n".join(check_scenario(settle_run(load_scenario(scenario), method, say)))))


@command()
@argument(
    "sources",
    nargs=-1,
    metavar="[EXAMPLE | FILE... | FOLDER]",
    help="A shipped example (by default tracking), or your data files, or a folder of them.",
)
@option("--out", type=Path, default=".", metavar="DIR", help="The folder to write to.")
@option("--list", "list_", is_flag=True, help="List the shipped examples.")
@option(
    "--model",
    metavar="KIND",
    help="random-walk, constant-velocity or constant-acceleration. By default, what suits them.",
)
@option(
    "--columns",
    metavar="LIST",
    help="The readings, each as [SENSOR:]COLUMN[=NAME]. By default, those of all files.",
)
@option("--time", metavar="COLUMN", help="The column of times, if it is not found.")
@option("--day-first/--month-first", default=None, help="How to read a date such as 01/03/2024.")
@option("--zone", metavar="NAME", help="The zone of dates that name none.")
@option("--anchor", multiple=True, metavar="NAME=X,Y[,Z]", help="Where a sensor of range stands; once for each.")
@option("--reference", metavar="NAME", help="The sensor against which the others' offsets are measured.")
@option("--sheet", metavar="NAME", help="The sheet to read in each workbook.")
def init(
    sources: Sequence[str],
    out: Path,
    list_: bool,
    model: str | None,
    columns: str | None,
    time: str | None,
    day_first: bool | None,
    zone: str | None,
    anchor: Sequence[str],
    reference: str | None,
    sheet: str | None,
) -> None:
    """Draft scenario.yaml from data files, or copy an example with its data. No file is overwritten."""
    from ..authoring.examples import copy_example, describe_examples
    from ..authoring.json_schema import schema_text
    from ..authoring.rewriting import check_free, write_new

    if list_:
        print("\n".join(describe_examples()))
        return
    first, *others = sources or ["tracking"]
    if not others and (first in examples() or not (Path(first).suffix or Path(first).exists())):
        if anchor or (model, columns, time, day_first, zone, reference, sheet) != (None,) * 7:
            raise InputError("Those options are for a draft from data files, and an example is copied as it is.")
        written, advice = copy_example(first, out, _SCHEMA_LINE), "Run it with: kalmesh run"
    else:
        from ..authoring.drafting.draft import DraftOptions, draft
        from ..inputs.time.schema import TimeSpec

        written, advice = [out / "scenario.yaml"], "Read it over, then estimate its noises with: kalmesh fit"
        check_free(written[0], replace=False)
        timing = TimeSpec(column=time, day_first=day_first, zone=zone)
        asked = DraftOptions(timing, model, _listed([columns or ""]), anchor, reference, sheet)
        text, notes = draft([*map(Path, (first, *others))], out, asked)
        say("\n".join(notes))
        write_new(written[0], _SCHEMA_LINE + text)
    if not (out / _SCHEMA_FILE).exists():
        write_new(out / _SCHEMA_FILE, schema_text())
        written.append(out / _SCHEMA_FILE)
    print(printable("\n".join(map(str, written))))
    say(f"{advice} {shlex.quote(str(written[0]))}")


@command()
@options.scenario
@option(
    "--fix",
    multiple=True,
    metavar="NAME",
    help="Hold a noise as it is: process, a sensor, or one variance, as in process[0]. Or a constant, or constants.",
)
@option("--out", type=Path, metavar="FILE", help="The new scenario. By default NAME-fitted.yaml.")
@option("--force", is_flag=True, help="Replace that file if it exists.")
def fit(scenario: str, fix: Sequence[str], out: Path | None, force: bool) -> None:
    """Estimate the noise levels and any constants by maximum likelihood, and write a scenario that has them."""
    from ..authoring.fitting import declared_noises, fit_noises
    from ..authoring.rewriting import check_free, rewritten, write_new
    from ..inputs.scenario.document import read_document
    from ..inputs.scenario.standard import StandardScenario

    path, loaded = find_scenario(scenario), load_scenario(scenario)
    if not isinstance(loaded, StandardScenario):
        raise InputError(f"{path}: fit needs an ordinary scenario, with `model` and `sensors`.")
    out = out or Path(scenario).with_name(f"{path.stem}-fitted.yaml")
    check_free(out, force)
    document, place = read_document(path)
    fixed = [name for each in fix for name in ([each] if each in loaded.sensors else _listed([each]))]
    found = fit_noises(loaded, declared_noises(loaded, document), fixed, say)
    write_new(out, rewritten(document, place, found.values, out.parent), force)
    print(printable("\n".join(_fit_lines(found))))
    for warning in found.warnings:
        say(f"warning: {warning}")
    say(f"Run it with: kalmesh run {shlex.quote(str(out))}")


@command()
def schema() -> None:
    """Print the JSON Schema of scenario files, which gives editors completion."""
    from ..authoring.json_schema import schema_text

    print(schema_text(), end="")


def _listed(texts: list[str]) -> list[str]:
    return [name.strip() for text in texts for name in text.split(",") if name.strip()]


def _fit_lines(found: Fit) -> list[str]:
    from .summary import table

    rows = [["", "given", "fitted", "standard error"]]
    for level in found.levels:
        error = (
            "fixed" if level.error is None else "undetermined" if level.error == float("inf") else f"{level.error:.2g}"
        )
        rows.append([level.name, f"{level.before:.6g}", f"{level.after:.6g}", "rounding" if level.at_floor else error])
    fits = [{} if found.before is None else found.before.fit, found.after.fit]
    for label, key in {"log-likelihood": "log_likelihood", "mean NIS": "mean_nis"}.items():
        rows.append([label, *("-" if each.get(key) is None else f"{each[key]:.4f}" for each in fits)])
    if found.after.rejections:
        rows.append(["rejected", *(f"{sum(each['rejected'].values()):,}" if each else "-" for each in fits)])
    lines = table(rows)
    if found.offsets:
        offsets = [[name, f"{mean:.6g}", f"{std:.2g}"] for name, (mean, std) in found.offsets.items()]
        lines += ["", *table([["", "offset", "standard error"], *offsets])]
    if any(level.at_floor for level in found.levels):
        lines.append("A noise marked rounding is held at that of its readings' last digit, the least that it can be.")
    if any(level.error == float("inf") and not level.at_floor for level in found.levels):
        lines.append("An undetermined noise is too small to show in these readings, or cannot be told from another.")
    return lines + ([] if found.converged else ["The search had not settled. Fit the new scenario to go on."])
