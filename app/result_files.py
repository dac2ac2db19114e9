"""Write the result folder. docs/results.md describes its files."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import orjson
from numpy.typing import NDArray

from .csv_text import number_rows, text_row
from .folder import staged
from .report.run import write_run_report

if TYPE_CHECKING:
    from .assessment import Assessment
    from .estimation.screen import Rejections
    from .result import Result


def write_result(result: Result, assessment: Assessment[Any], folder: Path) -> None:
    summary = orjson.dumps(result.summary, option=orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE)
    arrays: dict[str, Any] = {"step": result.step, "time": result.time}
    with staged(folder, outdated=earlier_tables(folder)) as staging:
        for output, estimate in result.estimates.items():
            arrays |= {f"{output}_mean": estimate.mean, f"{output}_covariance": estimate.covariance}
            with (staging / f"{output}.csv").open("wb") as file:
                names = assessment.columns(output)
                file.write(text_row(["time", *names, *(f"{name}_std" for name in names)]))
                file.writelines(number_rows(result.time, estimate.mean, estimate.std))
        if rejections := assessment.rejections():
            (staging / "rejected.csv").write_bytes(_rejected_table(rejections, assessment.plan.timeline.times))
        np.savez(staging / "estimates.npz", **arrays)
        (staging / "summary.json").write_bytes(summary)
        write_run_report(result, assessment, staging / "report.html")


def _rejected_table(rejections: Mapping[str, Rejections], times: NDArray[Any]) -> bytes:
    steps = np.concatenate([each.steps for each in rejections.values()])
    nis = np.nan_to_num(np.concatenate([each.nis for each in rejections.values()]), nan=np.finfo(float).max)
    cells = [cell for name, each in rejections.items() for cell in [text_row([name])] * len(each.steps)]
    order = np.argsort(steps, kind="stable")
    lines = b"".join(number_rows(times[steps[order]], nis[order, None])).splitlines()
    rows = (b"%s,%d,%s" % (line, steps[i], cells[i]) for line, i in zip(lines, order, strict=True))
    return text_row(["time", "nis", "step", "sensor"]) + b"".join(rows)


def earlier_tables(folder: Path) -> list[str]:
    """Name the CSV files that an earlier run wrote here. A name that could lead out of the folder is not ours."""
    try:
        earlier = orjson.loads((folder / "summary.json").read_bytes())
    except (OSError, ValueError):
        return []
    if not (isinstance(earlier, dict) and "method" in earlier and isinstance(earlier.get("outputs"), list)):
        return []
    earlier["outputs"] += ["rejected"] * ("rejected" in earlier)
    names = (
        f"{name}.csv" for name in earlier["outputs"] if isinstance(name, str) and re.fullmatch(r"[\w-]{1,60}", name)
    )
    return [name for name in names if (folder / name).is_file()]
