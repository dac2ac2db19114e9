"""The command that sets the methods side by side."""

from __future__ import annotations

import sys
import textwrap
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ..errors import InputError
from . import options
from .console import printable, say
from .network import load_with_settings, result_folder

if TYPE_CHECKING:
    from ..comparison.trials import Comparison

_MAX_VALUES = 20
_WIDTH = 100


@click.command()
@options.scenario
@click.option("--out", type=Path, metavar="DIR", help="The folder for the comparison. By default results/NAME-compare.")
@options.outputs
@click.option("--report-every", metavar="LIST", help="Replaces fusion.report_every. A list such as 1,10,100 is swept.")
@click.option("--nodes", metavar="LIST", help="Use only the first so many nodes. A list such as 2,4,8 is swept.")
@click.option("--covariances", metavar="send|derive", help="Try only this setting. By default both are tried.")
def compare(
    scenario: str,
    out: Path | None,
    outputs: str | None,
    report_every: str | None,
    nodes: str | None,
    covariances: str | None,
) -> None:
    """Run every method that applies on the same readings: bytes against accuracy."""
    from ..comparison.report import write_comparison_report
    from ..comparison.text import csv_lines
    from ..comparison.trials import compare as run_all
    from ..results.folder import staged

    intervals, counts = _whole_numbers("--report-every", report_every), _whole_numbers("--nodes", nodes)
    loaded = load_with_settings(scenario, outputs, covariances=covariances, report_every=max(intervals, default=None))
    folder = result_folder(out, f"{loaded.name}-compare")
    with _status() as announce:
        comparison = run_all(loaded, intervals, counts, [covariances] if covariances else ["derive", "send"], announce)
    if not comparison.trials:
        raise InputError("\n".join([f"No method can run {scenario}.", *_left_out(comparison)]))
    with staged(folder) as staging:
        (staging / "compare.csv").write_bytes(b"".join(csv_lines(comparison)))
        write_comparison_report(comparison, scenario, staging / "report.html")
    print(printable("\n".join(_lines(comparison, scenario))))
    say(f"The comparison is in {folder}.")


def _whole_numbers(option: str, text: str | None) -> list[int]:
    if text is None:
        return []
    try:
        numbers = sorted({int(word) for word in text.split(",")})
    except ValueError:
        numbers = [0]
    if numbers[0] < 1:
        raise InputError(f"{option} should be whole numbers from 1 up, with commas between them, not {text!r}.")
    if len(numbers) > _MAX_VALUES:
        raise InputError(f"{option} has {len(numbers)} values, past the limit of {_MAX_VALUES}.")
    return numbers


@contextmanager
def _status() -> Iterator[Callable[[str], None]]:
    if not sys.stderr.isatty():
        yield say
        return
    from rich.console import Console

    with Console(stderr=True).status("Reading") as status:
        yield status.update


def _lines(comparison: Comparison, source: str) -> Iterator[str]:
    from ..comparison.text import command, recommendation, table_at
    from .summary import table

    yield f"{comparison.scenario.name}: {' and '.join(comparison.scenario.fusion.outputs)}"
    if comparison.notes:
        yield from ["", *comparison.notes]
    if comparison.left_out:
        yield from ["", "Left out", *_left_out(comparison)]
    for setting in comparison.settings:
        yield from ["", str(setting), *table(table_at(comparison, setting)), "", recommendation(comparison, setting)]
        if again := command(comparison, setting, source):
            yield f"  {again}"


def _left_out(comparison: Comparison) -> Iterator[str]:
    for reason, names in comparison.left_out.items():
        text = f"{', '.join(names)}{': each' * (len(names) > 1)} {reason}."
        yield textwrap.fill(
            text, _WIDTH, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False, break_long_words=False
        )
