"""Writes a population's Parquet file. Each finished batch is first saved as a part, so a run can resume."""

import json
import os
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute
import pyarrow.parquet
from numpy.typing import NDArray

from ..container.atomic import atomic_write
from ..container.system import locked
from ..model.errors import InputError
from ..numerics.array_types import Float64Array
from .comet_tables import FRAME_KEY, STATE_COLUMNS
from .elements import elements_of
from .stepping import EVENTS, METHODS, STATUSES, Result, map_arrays

RUN_KEY = b"compact_ephem.oort.run"
_ROW_GROUP = 1 << 17
_CODED = ("method", "status")  # the columns that are stored as a dictionary of their few values


class RunSummary(NamedTuple):
    """What `propagate` returns when it writes a file.

    Attributes
    ----------
    path : str
        The file that was written.
    comets : int
        How many comets it holds.
    methods, statuses : dict
        How many comets had each method, and each status; with `times`, at the last of them.
    resumed : int
        How many had been finished by an earlier run that was interrupted.
    """

    path: str
    comets: int
    methods: dict[str, int]
    statuses: dict[str, int]
    resumed: int


def result_table(
    first: int, states: Float64Array, names: NDArray[Any] | None, stops: Float64Array, result: Result
) -> pa.Table:
    """A row for each of the `stops` of the comets from number `first` on, which began as `states`."""
    times = result._times
    result = map_arrays(lambda array: array.reshape(-1, *array.shape[stops.ndim :]), result)
    before, after = elements_of(states, result._mu), result.elements
    columns: dict[str, Any] = {"row": np.arange(first, first + len(states)).repeat(times)}
    if names is not None:
        columns["name"] = pa.array(names.repeat(times), pa.string())
    numbers = {"t_asked": stops.ravel()} if stops.ndim == 2 else {}
    numbers |= {"t": result.t, **dict(zip(STATE_COLUMNS, result.states.T, strict=True))}
    numbers |= {name: getattr(after, name) for name in ("a", "q", "e", "i", "node", "peri")}
    numbers |= {f"{name}0": getattr(before, name).repeat(times) for name in ("a", "q", "e")}
    for name in ("lyapunov", "megno", "least_q", "t_least_q"):
        if getattr(result, name) is not None:
            numbers[name] = getattr(result, name)
    for name, column in numbers.items():
        columns[name] = pa.array(np.ascontiguousarray(column), from_pandas=True)  # NaN becomes null
    columns["steps"] = result.steps
    columns["method"] = pa.DictionaryArray.from_arrays(result._averaged.astype(np.int8), METHODS[:2])
    statuses = STATUSES[: -len(EVENTS)] if result.least_q is None else STATUSES
    columns["status"] = pa.DictionaryArray.from_arrays(result._codes, statuses)
    return pa.table(columns)


class Parts:
    """The folder OUTPUT.parts: `run.json`, which says what is being computed, and a file for each batch."""

    def __init__(self, output: str | os.PathLike[str], run: dict[str, Any], times: int) -> None:
        self._output, self._folder = Path(output), Path(f"{os.fspath(output)}.parts")
        self._run = json.loads(json.dumps(run))
        self._times = times  # rows for each comet
        self.resumed = 0

    @contextmanager
    def claimed(self, batch_size: int) -> Iterator[int]:
        """Lock the folder against a second run. Yields the batch size, which a resumed run must keep."""
        record = self._folder / "run.json"
        if self._folder.exists() and not self._folder.is_dir():
            raise InputError("this name is needed for the folder of finished parts", path=self._folder)
        self._folder.mkdir(exist_ok=True)
        with locked(self._folder) as is_ours:
            if not is_ours:
                raise InputError("another run is writing this file", path=self._output)
            if any(self._folder.glob("*.arrow")):
                batch_size = self._earlier_batch_size(record)
            else:
                with atomic_write(record) as file:
                    file.write(json.dumps({**self._run, "batch_size": batch_size}, indent=2).encode())
            yield batch_size

    def _earlier_batch_size(self, record: Path) -> int:
        """The batch size of the run that left parts here, which is refused if it was a different run."""
        try:
            earlier = dict(json.loads(record.read_bytes()))
            names = [name for name in self._run | earlier if name != "batch_size"]
            changed = [name for name in names if earlier.get(name) != self._run.get(name)]
            if not changed and (size := int(earlier["batch_size"])) > 0:
                return size
        except (OSError, ValueError, TypeError, KeyError):
            changed = []
        reason = f"a run that differs in {', '.join(changed)}" if changed else "an unknown run"
        raise InputError(
            f"this holds parts of {reason}; delete it, or choose another output", path=self._folder
        )

    def _path(self, first: int) -> Path:
        """The file of the batch from row `first` on."""
        return self._folder / f"{first:012d}.arrow"

    def _read(self, first: int) -> pa.Table:
        """The saved batch from row `first` on."""
        with pa.OSFile(str(self._path(first))) as file:
            return pa.ipc.open_file(file).read_all()

    def holds(self, first: int, count: int) -> bool:
        """Whether the batch from row `first` is finished. A part that cannot be read is computed again."""
        with suppress(OSError, pa.ArrowException):
            if self._path(first).exists() and self._read(first).num_rows == count * self._times:
                self.resumed += count
                return True
        return False

    def add(self, table: pa.Table) -> None:
        """Save one finished batch."""
        with (
            atomic_write(self._path(table["row"][0].as_py())) as file,
            pa.ipc.new_file(file, table.schema) as out,
        ):
            out.write_table(table)

    def _row_groups(self, firsts: range) -> Iterator[pa.Table]:
        """The parts, regrouped to a fixed size, so that the file's bytes do not depend on the batch size."""
        held, count = [], 0
        for first in firsts:
            held.append(self._read(first))
            count += held[-1].num_rows
            while count >= _ROW_GROUP or (count and first == firsts[-1]):
                table = pa.concat_tables(held)
                yield table[:_ROW_GROUP].combine_chunks()
                held, count = [table[min(count, _ROW_GROUP) :]], max(0, count - _ROW_GROUP)

    def gather(self, firsts: range, progress: Callable[[float], None]) -> RunSummary:
        """Write the output, and remove the folder."""
        metadata = {FRAME_KEY: self._run["frame"], RUN_KEY: json.dumps(self._run)}
        schema = self._read(0).schema.with_metadata(metadata)
        counts: dict[str, Counter[str]] = {name: Counter() for name in _CODED}
        # Doubles of this kind do not compress, so no time is spent trying.
        packed = ("row", "name", "t_asked", "t", "steps")
        packing, written = {name: "zstd" if name in packed else "none" for name in schema.names}, 0
        with (
            atomic_write(self._output) as file,
            pa.parquet.ParquetWriter(
                file, schema, use_dictionary=list(_CODED), compression=packing
            ) as writer,
        ):
            for table in self._row_groups(firsts):
                writer.write_table(table)
                last_rows = np.arange((-1 - written) % self._times, table.num_rows, self._times)
                written += table.num_rows
                for name in _CODED:
                    found = pa.compute.value_counts(table[name].take(last_rows)).to_pylist()
                    counts[name].update({entry["values"]: entry["counts"] for entry in found})
                progress(counts["status"].total() / firsts.stop)
        for pattern in ("*.arrow", ".*.tmp", "run.json"):
            for path in self._folder.glob(pattern):
                path.unlink()
        with suppress(OSError):
            self._folder.rmdir()
        methods, statuses = (dict(sorted(counts[name].items())) for name in _CODED)
        return RunSummary(str(self._output), firsts.stop, methods, statuses, self.resumed)
