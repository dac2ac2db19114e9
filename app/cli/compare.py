"""The command that sets the methods side by side."""

from __future__ import annotations

import math
import textwrap
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ..errors import InputError
from . import options
from .console import has_terminal, printable, say
from .network import load_with_settings, result_folder

if TYPE_CHECKING:
    from ..comparison.trials import Comparison
    from ..inputs.scenario.base import Scenario

_MAX_VALUES = 20
_WIDTH = 100
_LOG_EVERY = 10.0  # seconds between lines of progress, where there is no terminal


@click.command()
@options.scenario
@click.option("--out", type=Path, metavar="DIR", help="The folder for the comparison. By default results/NAME-compare.")
@options.outputs
@click.option("--report-every", metavar="LIST", help="Replaces fusion.report_every. A list such as 1,10,100 is swept.")
@click.option("--nodes", metavar="LIST", help="Use only the first so many nodes. A list such as 2,4,8 is swept.")
@click.option("--covariances", metavar="send|derive|sum", help="Try only this setting. By default send and derive.")
@click.option("--loss", metavar="LIST", help="The losses to try for compressed. By default 0,0.01,0.1 and fusion.loss.")
@click.option(
    "--trigger", metavar="LIST", help="The triggers to try for event-triggered. By default 1,2,4 and fusion.trigger."
)
@click.option("--round", metavar="LIST", help="Replaces fusion.round. A list such as 1,10,100 is swept.")
@click.option(
    "--budget",
    type=float,
    metavar="B",
    help="Recommend the most accurate setting within B bytes a second on each link.",
)
@click.option("--runs", type=int, metavar="N", help="Repeat a simulation over N seeds, and give confidence bands.")
def compare(
    scenario: str, out: Path | None, outputs: str | None, budget: float | None, runs: int | None, **lists: str | None
) -> None:
    """Run every method that applies on the same readings: bytes against accuracy."""
    from ..comparison.report import write_comparison_report
    from ..comparison.sweep import Sweep
    from ..comparison.sweep import compare as run_all
    from ..comparison.text import csv_lines
    from ..results.folder import staged

    if budget is not None and not 0 < budget < math.inf:
        raise InputError(f"--budget should be a number of bytes a second above 0, not {budget:g}.")
    if runs is not None and runs < 1:
        raise InputError(f"--runs should be a whole number from 1 up, not {runs}.")
    covariances = lists["covariances"]
    sweep = Sweep(
        intervals=_whole_numbers("--report-every", lists["report_every"]),
        node_counts=_whole_numbers("--nodes", lists["nodes"]),
        covariances=[covariances] if covariances else [],
        losses=_numbers("--loss", lists["loss"]),
        triggers=_numbers("--trigger", lists["trigger"]),
        rounds=_whole_numbers("--round", lists["round"]),
        runs=runs,
    )
    loaded = load_with_settings(
        scenario, outputs, covariances=covariances, report_every=max(sweep.intervals, default=None)
    )
    for key, values in (("loss", sweep.losses), ("trigger", sweep.triggers), ("round", sweep.rounds)):
        _check_values(loaded, key, values)
    folder = result_folder(out, f"{loaded.name}-compare")
    if (runs or 1) > 1:
        with _progress_bar() as advance:
            comparison = run_all(loaded, sweep, budget, advance=advance)
    else:
        with _status() as announce:
            comparison = run_all(loaded, sweep, budget, announce)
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
    _check_length(option, numbers)
    return numbers


def _numbers(option: str, text: str | None) -> list[float]:
    if text is None:
        return []
    try:
        numbers = sorted({float(word) + 0.0 for word in text.split(",")})  # adding 0 turns -0.0 into 0.0
    except ValueError:
        numbers = [math.nan]
    if not all(map(math.isfinite, numbers)):
        raise InputError(f"{option} should be numbers with commas between them, such as 0.5,2, not {text!r}.")
    _check_length(option, numbers)
    return numbers


def _check_length(option: str, numbers: Sequence[float]) -> None:
    if len(numbers) > _MAX_VALUES:
        raise InputError(f"{option} has {len(numbers)} values, past the limit of {_MAX_VALUES}.")


def _check_values(scenario: Scenario, key: str, values: Sequence[float]) -> None:
    try:
        for value in values:
            scenario.with_fusion(**{key: value})
    except InputError as error:
        raise InputError(str(error).replace(f"fusion.{key}", f"--{key}", 1)) from None


@contextmanager
def _progress_bar() -> Iterator[Callable[[int, int], None]]:
    if not has_terminal():
        shown = -math.inf

        def log(done: int, total: int) -> None:
            nonlocal shown
            if done == total or time.monotonic() - shown >= _LOG_EVERY:
                shown = time.monotonic()
                say(f"{done:,} of {total:,} runs are done.")

        yield log
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Runs", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


@contextmanager
def _status() -> Iterator[Callable[[str], None]]:
    if not has_terminal():
        yield say
        return
    from rich.console import Console

    with Console(stderr=True).status("Reading") as status:
        yield status.update


def _lines(comparison: Comparison, source: str) -> Iterator[str]:
    from ..comparison.text import about_runs, command, recommendation, table_at
    from .summary import table

    yield f"{comparison.scenario.name}: {' and '.join(comparison.scenario.fusion.outputs)}"
    if comparison.seeds:
        yield about_runs(comparison)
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
