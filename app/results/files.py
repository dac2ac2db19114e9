"""Write the result folder, piece by piece. docs/results.md describes its files."""

import re
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import CancelledError, ThreadPoolExecutor
from pathlib import Path
from threading import Event
from typing import Any, TypeVar

import numpy as np
import orjson
from numpy.typing import NDArray

from ..central.assessment.base import Assessment
from ..central.assessment.rows import ResultRows
from ..errors import user_errors
from ..estimation.core.gating import Rejections
from ..report.run import write_run_report
from .columns import column_names, columns_of
from .csv_text import decimals, number_rows, text_row
from .folder import staged

T = TypeVar("T")


def write_result(
    assessment: Assessment[Any], summary: Callable[[], Mapping[str, Any]], folder: Path, tables: bool = True
) -> None:
    """The large files go to disk in a second thread, while this one computes the summary's comparisons.

    Without `tables`, the CSV files in the folder are this run's already.
    """
    with user_errors(), staged(folder, outdated=earlier_tables(folder) if tables else ()) as staging:
        writer, stop = ThreadPoolExecutor(1), Event()
        try:
            large = [
                writer.submit(_write_table, staging / f"{output}.csv", assessment, output, stop)
                for output in (assessment.estimates if tables else ())
            ]
            large.append(writer.submit(_write_arrays, staging / "estimates.npz", assessment, stop))
            if tables and (rejections := assessment.rejections()):
                with (staging / "rejected.csv").open("wb") as rejected:
                    rejected.writelines(_rejected_table(rejections, assessment.rows))
            text = orjson.dumps(summary(), option=orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE)
            (staging / "summary.json").write_bytes(text)
            write_run_report(summary(), assessment, staging / "report.html")
            for file in large:
                file.result()
        finally:
            stop.set()
            writer.shutdown(cancel_futures=True)


def _until(stop: Event, pieces: Iterable[T]) -> Iterator[T]:
    """After Ctrl-C or an error, nobody should wait for the rest of a long file."""
    for piece in pieces:
        if stop.is_set():
            raise CancelledError
        yield piece


def _write_table(path: Path, assessment: Assessment[Any], output: str, stop: Event) -> None:
    rows, degrees = assessment.rows, assessment.degrees(output)
    digits = max(decimals(rows.times(piece)) for piece in rows.pieces())
    with path.open("wb") as file:
        file.write(text_row(["time", *column_names(assessment.columns(output), degrees)]))
        for piece, estimate in _until(stop, assessment.pieces(output)):
            file.writelines(number_rows(rows.times(piece), *columns_of(estimate, degrees), digits=digits))


def _write_arrays(path: Path, assessment: Assessment[Any], stop: Event) -> None:
    """Write what `numpy.savez` would."""
    rows = assessment.rows

    def write(name: str, pieces: Iterable[NDArray[Any]]) -> None:
        with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
            for number, piece in enumerate(map(np.ascontiguousarray, _until(stop, pieces))):
                if number == 0:
                    header = np.lib.format.header_data_from_array_1_0(piece) | {"shape": (len(rows), *piece.shape[1:])}
                    np.lib.format.write_array_header_1_0(file, header)
                file.write(piece.reshape(-1).view(np.uint8).data)

    with zipfile.ZipFile(path, "w") as archive:
        write("step", map(rows.steps, rows.pieces()))
        write("time", map(rows.times, rows.pieces()))
        for output in assessment.estimates:
            write(f"{output}_mean", (each.mean for _, each in assessment.pieces(output)))
            write(f"{output}_covariance", (each.covariance for _, each in assessment.pieces(output)))
            if degrees := assessment.degrees(output):
                write(f"{output}_lat_lon", (columns_of(each, degrees)[2] for _, each in assessment.pieces(output)))


def _rejected_table(rejections: Mapping[str, Rejections], rows: ResultRows) -> Iterator[bytes]:
    steps = np.concatenate([each.steps for each in rejections.values()])
    nis = np.nan_to_num(np.concatenate([each.nis for each in rejections.values()]), nan=np.finfo(float).max)
    cells = [text_row([name]) for name in rejections]
    sensors = np.repeat(np.arange(len(cells)), [len(each.steps) for each in rejections.values()])
    order = np.argsort(steps, kind="stable")
    steps, nis, sensors = steps[order], nis[order], sensors[order]

    def pieces() -> Iterator[tuple[slice, NDArray[Any]]]:
        for part in rows.parts():
            own = slice(*np.searchsorted(steps, [part.first, part.first + part.steps]))
            yield own, part.times[steps[own] - part.first]

    digits = max(decimals(times) for _, times in pieces())
    yield text_row(["time", "nis", "step", "sensor"])
    for own, times in pieces():
        lines = b"".join(number_rows(times, nis[own, None], digits=digits)).splitlines()
        for line, step, sensor in zip(lines, steps[own], sensors[own], strict=True):
            yield b"%s,%d,%s" % (line, step, cells[sensor])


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
