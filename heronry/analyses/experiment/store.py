"""The runs that an experiment has finished: a few numbers each, in memory and in Parquet files.

A row says which case and replicate it is. So how the runs fell into files, which depends on the
clock, has no bearing on any result.
"""

import secrets
import time
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ecosystem.errors import HeronryWarning, InputError
from ecosystem.run import Array
from heronry.analyses.experiment.arms import Case, CaseKey
from heronry.analyses.experiment.batches import Finished
from heronry.analyses.experiment.plan import HISTORIES, Plan
from heronry.shared.output import atomic

CHUNKS, EQUATIONS, CHECK = STORES = "replicates", "equations", "engine-check"
CHUNK_PATTERN = "chunk-*.parquet"
UNREADABLE = (pa.ArrowException, OSError, ValueError)
MOST_MESSAGES = 100  # a case, in memory; the files have them all

_MARK = b"heronry.experiment"
_MOST_ROWS = 5_000
# A crash loses about this share of the time spent, within these bounds in seconds.
_SHARE_AT_RISK, _SHORTEST_WAIT, _LONGEST_WAIT = 0.05, 0.5, 60.0


class Runs:
    """One case's results, by replicate number. The arrays grow as they need to."""

    def __init__(self, outcomes: int) -> None:
        self.outcomes: Array = np.empty((0, outcomes))
        self.done, self.failed = np.zeros(0, bool), np.zeros(0, bool)
        self.paths: dict[int, Array] = {}
        self.histories: dict[int, Array] = {}
        self.messages: dict[int, str] = {}

    def missing(self, count: int) -> np.ndarray:
        """Which of the first `count` replicates are still to run."""
        self._reserve(count)
        return np.flatnonzero(~self.done[:count])

    def first(self, count: int) -> Array:
        """The outcomes of the first `count` replicates, with NaN for any that is not `done`."""
        self._reserve(count)
        return self.outcomes[:count]

    def add(self, finished: Finished) -> None:
        """Take in some more."""
        self._reserve(max(finished.replicates) + 1)
        self.outcomes[finished.replicates] = finished.outcomes
        self.done[finished.replicates] = True
        self.paths |= finished.paths
        self.histories |= finished.histories
        if finished.failures:
            self.failed[list(finished.failures)] = True
            self.messages = dict(
                sorted((self.messages | finished.failures).items())[:MOST_MESSAGES]
            )

    def _reserve(self, count: int) -> None:
        if count > len(self.done):
            extra = max(count - len(self.done), len(self.done) // 2)
            self.outcomes = np.pad(self.outcomes, [(0, extra), (0, 0)], constant_values=np.nan)
            self.done, self.failed = np.pad(self.done, (0, extra)), np.pad(self.failed, (0, extra))


class Store:
    """The runs in a folder of chunks. Call `save` before letting go of one that was added to.

    Args:
        mark: The manifest's fingerprint, which every chunk bears.
        may_repair: Whether a damaged chunk is set aside, which needs the folder to be `claimed`.
    """

    def __init__(self, folder: Path, plan: Plan, mark: str, *, may_repair: bool) -> None:
        self._folder, self._mark, self._may_repair = folder, mark.encode(), may_repair
        self._headings, self._outcomes = plan.headings, plan.outcome_names
        self._has_histories = plan.histories_kept > 0
        self._runs: dict[CaseKey, Runs] = defaultdict(lambda: Runs(len(self._outcomes)))
        self._unsaved: list[Finished] = []
        self._unsaved_rows = 0
        for path in sorted(self._folder.glob(CHUNK_PATTERN)):
            for finished in self._read(path):
                self._runs[finished.key].add(finished)
        self._opened = self._saved = time.monotonic()

    def __getitem__(self, key: CaseKey) -> Runs:
        return self._runs[key]

    def lacking(self, cases: Iterable[Case], count: int) -> int:
        """How many of the first `count` replicates of some cases are not here."""
        return sum(len(self[key].missing(count)) for key in {case.key for case in cases})

    def add(self, finished: Finished) -> None:
        """Take in a batch, and write a chunk if one is due."""
        self._runs[finished.key].add(finished)
        self._unsaved.append(finished)
        self._unsaved_rows += len(finished.replicates)
        now = time.monotonic()
        wait = min(max(_SHARE_AT_RISK * (now - self._opened), _SHORTEST_WAIT), _LONGEST_WAIT)
        if now - self._saved >= wait or self._unsaved_rows >= _MOST_ROWS:
            self.save()

    def save(self) -> None:
        """Write whatever is not yet on disk, as one file that appears whole or not at all."""
        batches, self._unsaved, self._unsaved_rows = self._unsaved, [], 0
        if not batches:
            return
        contents = pa.BufferOutputStream()
        pq.write_table(self._table(batches), contents, write_page_checksum=True)
        with atomic(self._folder / CHUNK_PATTERN.replace("*", secrets.token_hex(8))) as draft:
            draft.write_bytes(contents.getvalue())
        self._saved = time.monotonic()

    def _table(self, batches: list[Finished]) -> pa.Table:
        rows = [(batch, number) for batch in batches for number in batch.replicates]
        names, points, seeds = zip(*(batch.key for batch in batches), strict=True)
        owners = np.repeat(np.arange(len(batches)), [len(batch.replicates) for batch in batches])
        outcomes = np.concatenate([batch.outcomes for batch in batches])
        columns = {
            "scenario": pa.array([names[owner] for owner in owners.tolist()], pa.string()),
            **dict(zip(self._headings, np.array(points, dtype=float)[owners].T, strict=True)),
            "seed": np.array(seeds, np.int64)[owners],
            "replicate": pa.array([number for _, number in rows], pa.int64()),
            **dict(zip(self._outcomes, outcomes.T, strict=True)),
            "failure": pa.array([batch.failures.get(n) for batch, n in rows], pa.string()),
            "paths": pa.array([batch.paths.get(n) for batch, n in rows], pa.list_(pa.float64())),
        }
        if self._has_histories:
            histories = [batch.histories.get(n) for batch, n in rows]
            columns[HISTORIES] = pa.array(histories, pa.list_(pa.float64()))
        return pa.table(columns, metadata={_MARK: self._mark})

    def _read(self, path: Path) -> Iterator[Finished]:
        contents = pa.BufferReader(path.read_bytes())
        try:
            table = pq.ParquetFile(contents, page_checksum_verification=True).read(
                use_threads=False
            )
        except UNREADABLE:
            fate = "its runs are left out"
            if self._may_repair:
                path.replace(path.with_name(f".{path.name}.damaged"))
                fate = "it was set aside and its runs will be done again"
            warnings.warn(f"{path}: is damaged, so {fate}.", HeronryWarning, stacklevel=2)
            return
        if (table.schema.metadata or {}).get(_MARK) != self._mark:
            raise InputError(f"{path}: belongs to a different experiment. Move it elsewhere.")
        yield from self._batches(table)

    def _batches(self, table: pa.Table) -> Iterator[Finished]:
        """The reverse of `_table`."""
        keys = (table[name].to_pylist() for name in ("scenario", *self._headings, "seed"))
        numbers, failures = table["replicate"].to_pylist(), table["failure"].to_pylist()
        paths = table["paths"].to_numpy()
        kept = table[HISTORIES].to_numpy() if self._has_histories else np.full(len(table), None)
        outcomes = np.column_stack([table[name].to_numpy() for name in self._outcomes])
        rows_of = defaultdict(list)
        for row, (name, *point, seed) in enumerate(zip(*keys, strict=True)):
            rows_of[name, tuple(point), seed].append(row)
        for key, rows in rows_of.items():
            yield Finished(
                key=key,
                replicates=[numbers[row] for row in rows],
                outcomes=outcomes[rows],
                paths={numbers[row]: paths[row] for row in rows if paths[row] is not None},
                failures={numbers[row]: failures[row] for row in rows if failures[row] is not None},
                histories={numbers[row]: kept[row] for row in rows if kept[row] is not None},
            )
