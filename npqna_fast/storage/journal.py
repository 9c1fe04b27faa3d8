"""A simulation's checkpoint: a record for each run, on disk before the next is looked at.

The records are those of any checkpoint. Each holds JSON, as outputs may be of any size and kind.
"""

from __future__ import annotations

import json
import mmap
import os
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..base.records import Floats
from ..base.warn import warn
from ..model.sources.simulation import Run, plain
from .archive import Path
from .checkpoint import Checkpoint, _sound_records


class Receipt(NamedTuple):
    """A call of ``run``, or with ``slopes`` of ``jac``, and the front's call that paid for it."""

    x: Floats
    run: Run
    slopes: bool
    call: str


class Journal(Checkpoint):
    def open(self, problem: str, variables: list[str], seed: int) -> list[Receipt]:
        """Check that the file is this problem's, claim it, and return what it holds."""
        if any(stored["problem"] != problem for stored in self._identities):
            raise ValueError(
                f"{self.refusal('the problem has changed')}. If its runs still hold, pass it as "
                "known= beside a new checkpoint"
            )
        self._identity = {"problem": problem, "seed": seed, "variables": variables}
        self._mend()
        self._write_text(b"")
        return [receipt for _, receipt in read_journal(self._path, self._file.fileno())]

    def keep(self, receipt: Receipt) -> None:
        x, (outputs, error), slopes, call = receipt
        text = json.dumps([x, outputs, error, slopes, call], default=np.ndarray.tolist)
        try:
            self._write_text(text.encode())
        except OSError as fault:
            warn(f"cannot write the checkpoint {self._path} ({fault.strerror}). The run goes on")

    def _write_text(self, text: bytes) -> None:
        if text or not self._records:
            self._rows = {"text": np.frombuffer(text, np.uint8)[None]}
            self._append(np.zeros(1, np.int64))
            os.fsync(self._file.fileno())


def read_journal(path: Path, descriptor: int) -> Iterator[tuple[list[str], Receipt]]:
    """Yield each sound receipt in an open file, with the names of its variables."""
    with mmap.mmap(descriptor, 0, access=mmap.ACCESS_READ) as content:
        for _, data, end, label in _sound_records(content):
            identity: dict[str, Any] = label["run"]
            if "variables" not in identity:
                raise ValueError(f"{os.fspath(path)} is a checkpoint, but not of a simulation")
            if text := content[data + 8 : end]:
                x, outputs, error, slopes, call = json.loads(text)
                run = Run({name: plain(value) for name, value in outputs.items()}, error)
                yield identity["variables"], Receipt(np.array(x, float), run, slopes, call)
