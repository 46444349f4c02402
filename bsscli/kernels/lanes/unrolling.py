"""Loops that run as a kernel is compiled, and leave only their arithmetic behind.

LLVM unrolls short loops by itself, but gives up on nested ones, and their sums then leave the
registers.
"""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bsscli.kernels.lanes.arrays import LanesArray
from bsscli.kernels.lanes.values import closed, opened, type_of


def unrolled(function: Callable[..., None]) -> Any:
    @intrinsic
    def call(_: Any, *arrays: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, values: Sequence[Any]) -> None:
            pairs = zip(arrays, cgutils.unpack_tuple(builder, values[0]), strict=True)
            function(*(_OpenArray(context, builder, *pair) for pair in pairs))

        return types.none(types.StarArgTuple.from_types(arrays)), emit

    return call


@dataclass(frozen=True)
class _OpenArray:
    """Reading and writing it emit instructions."""

    context: Any
    builder: Any
    kind: LanesArray
    value: Any

    def __len__(self) -> int:
        return self.kind.length

    def __getitem__(self, index: int | tuple[int, ...]) -> Any:
        item = self.kind.item
        return opened(self.builder, item, self._emit(operator.getitem, item, index))

    def __setitem__(self, index: int | tuple[int, ...], lanes: Any) -> None:
        if isinstance(lanes, int):
            stored = types.intp, cgutils.intp_t(lanes)
        else:
            stored = type_of(lanes), closed(self.builder, lanes)
        self._emit(operator.setitem, types.none, index, stored)

    def _emit(self, function: Any, result: types.Type, index: Any, *more: tuple[Any, Any]) -> Any:
        places = [cgutils.intp_t(n) for n in (index if isinstance(index, tuple) else [index])]
        place = types.UniTuple(types.intp, len(places)), cgutils.pack_array(self.builder, places)
        kinds, values = zip((self.kind, self.value), place, *more, strict=True)
        return self.context.get_function(function, result(*kinds))(self.builder, values)
