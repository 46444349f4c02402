"""Keeping any number of filters in bounded memory."""

import pickle
import tempfile
import threading
import weakref
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import IO, Any

from bsscli.dsp.filters import FixedFilters
from bsscli.errors import OutputError

KEPT_BYTES = 2**25  # past this, they go to a temporary file without a name


class Shelf(Sequence[FixedFilters]):
    """A list of filters. Only the two that were used last are at hand."""

    def __init__(self) -> None:
        self._file = file = tempfile.SpooledTemporaryFile(KEPT_BYTES, prefix="bsscli-")  # noqa: SIM115
        self._positions: list[int] = []
        self._lock = threading.Lock()
        weakref.finalize(self, _discard, file)

        @lru_cache(maxsize=2)
        def load(position: int) -> FixedFilters:
            file.seek(position)
            return pickle.load(file)

        self._load = load

    def append(self, filters: FixedFilters) -> None:
        try:
            position = self._file.seek(0, 2)
            pickle.dump(filters, self._file, pickle.HIGHEST_PROTOCOL)
            self._file.flush()
        except OSError as error:
            raise OutputError(
                f"cannot keep the changing filters in {tempfile.tempdir or 'a temporary folder'}: "
                f"{error.strerror or error}. Make room there, or set TMPDIR to another folder."
            ) from None
        self._positions.append(position)

    def __len__(self) -> int:
        return len(self._positions)

    def __getitem__(self, index: Any) -> Any:
        with self._lock:
            return self._load(self._positions[index])


def _discard(file: IO[bytes]) -> None:
    with suppress(OSError):
        file.close()
