"""Write the result folder. docs/results.md describes its files."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
import orjson

from .csv_text import number_rows, text_row
from .folder import staged
from .inputs.schema import Output

if TYPE_CHECKING:
    from .assessment import Assessment
    from .result import Result


def write_result(result: Result, assessment: Assessment[Any], folder: Path) -> None:
    summary = orjson.dumps(result.summary, option=orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE)
    arrays: dict[str, Any] = {"step": result.step, "time": result.time}
    with staged(folder, outdated=[f"{output}.csv" for output in get_args(Output)]) as staging:
        for output, estimate in result.estimates.items():
            arrays |= {f"{output}_mean": estimate.mean, f"{output}_covariance": estimate.covariance}
            with (staging / f"{output}.csv").open("wb") as file:
                names = assessment.columns(output)
                file.write(text_row(["time", *names, *(f"{name}_std" for name in names)]))
                file.writelines(number_rows(result.time, estimate.mean, estimate.std))
        np.savez(staging / "estimates.npz", **arrays)
        (staging / "summary.json").write_bytes(summary)
