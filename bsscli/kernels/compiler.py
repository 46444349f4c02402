"""From a kernel to object files, by numba. Only a run that has to compile imports this."""

import ctypes
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from types import FunctionType
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from bsscli.kernels.internals import CPUCodeLibrary, cpu_target, global_compiler_lock, linalg
from bsscli.kernels.lanes import LANES, arrays, unrolling, values
from bsscli.kernels.machine_code import ENTRY
from bsscli.kernels.roles import roles

NUMBERS = {bool: types.boolean, int: types.int64, float: types.float64}
OPTIONS = {
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc"},
    "no_cfunc_wrapper": True,
    "no_cpython_wrapper": True,
    "no_rewrites": True,
    "_nrt": False,
}
WORD = ctypes.sizeof(ctypes.c_void_p)
# Where the C interfaces have a tuple's items; and an array's data, shape and strides.
ITEMS = tuple.__basicsize__
DATA, SHAPE, STRIDES = (object.__basicsize__ + n * WORD for n in (0, 2, 3))


def object_files(kernel: Callable[..., object], kinds: tuple[Any, ...]) -> list[bytes]:
    """The kernel itself, and the ENTRY through which ctypes calls it."""
    signature = tuple(map(_type_of, kinds))
    with _our_settings():
        dispatcher = _translated(kernel)
        dispatcher.compile(signature)
        compiled = dispatcher.overloads[signature]
        return [library._get_compiled_object() for library in (compiled.library, _entry(compiled))]


@cache
def _translated(function: Any) -> Any:
    """What numba is to see in the place of a function that has a role."""
    if roles[function] in ("kernel", "inner"):
        plain = getattr(function, "__wrapped__", function)
        names = plain.__globals__.copy()
        for name in names.keys() & plain.__code__.co_names:
            if callable(names[name]) and names[name] in roles:
                is_intrinsic = roles[names[name]] == "intrinsic"
                names[name] = (
                    arrays.of_width(name, names.get("LANES", LANES))
                    if is_intrinsic
                    else _translated(names[name])
                )
        copy = FunctionType(plain.__code__, names)
        return numba.njit(copy, forceinline=roles[function] == "inner", **OPTIONS)
    return {"formula": values.formula, "unrolled": unrolling.unrolled}[roles[function]](function)


@contextmanager
def _our_settings() -> Iterator[None]:
    """numba's settings are the whole process's. The lock keeps ours from others' code."""
    config = numba.config
    with global_compiler_lock, ExitStack() as undoing:
        for owner, name, value in [
            # Kernels bring their own SIMD, so searching for more would only slow the first run.
            (config, "OPT", min(config.OPT, type(config.OPT)(2))),
            (config, "LOOP_VECTORIZE", False),
            (config, "DISABLE_JIT", False),  # lanes exist only in compiled code
            (CPUCodeLibrary, "_optimize_functions", _only_lay_out),
            (linalg, "ensure_blas", lambda: None),  # SciPy is there, and slow to import
        ]:
            undoing.callback(setattr, owner, name, getattr(owner, name))
            setattr(owner, name, value)
        yield


def _only_lay_out(library: Any, module: Any) -> None:
    """In place of passes over single functions, whose work those over the module do again."""
    module.data_layout = library._codegen._data_layout


def _type_of(kind: Any) -> types.Type:
    """From a `Kind` of `jit.py`."""
    if kind in NUMBERS:
        return NUMBERS[kind]
    if not isinstance(kind[0], np.dtype):
        return types.UniTuple(_type_of(kind[1]), kind[0])
    dtype, axes, is_plain = kind
    return types.Array(numba.from_dtype(dtype), axes, "C" if is_plain else "A")


def _entry(compiled: Any) -> Any:
    """It takes numbers as C does, and the rest as Python's objects. It returns 0 if all is well."""
    context, described = cpu_target.target_context, compiled.fndesc
    module, kinds = context.create_module(ENTRY), described.argtypes
    taken = [
        context.get_data_type(kind) if kind in NUMBERS.values() else cgutils.voidptr_t
        for kind in kinds
    ]
    function = ir.Function(module, ir.FunctionType(cgutils.int32_t, taken), ENTRY)
    builder = ir.IRBuilder(function.append_basic_block())
    arguments = list(map(partial(_unboxed, context, builder), kinds, function.args))
    status, _ = context.call_conv.call_function(
        builder, context.declare_function(module, described), described.restype, kinds, arguments
    )
    builder.ret(builder.zext(status.is_error, cgutils.int32_t))
    library = context.codegen().create_library(ENTRY)
    library.enable_object_caching()
    library.add_ir_module(module)
    library.finalize()
    return library


def _unboxed(context: Any, builder: Any, kind: types.Type, value: ir.Value) -> ir.Value:
    """Reading these fields needs no GIL: the caller holds the objects, and nothing resizes them."""

    def field(offset: int, of: ir.Type) -> ir.Value:
        address = builder.gep(value, [cgutils.intp_t(offset)])
        return builder.load(builder.bitcast(address, of.as_pointer()))

    if isinstance(kind, types.UniTuple):
        items = (field(ITEMS + n * WORD, cgutils.voidptr_t) for n in range(len(kind)))
        members = [_unboxed(context, builder, kind.dtype, item) for item in items]
        return context.make_tuple(builder, kind, members)
    if not isinstance(kind, types.Array):
        return context.data_model_manager[kind].from_data(builder, value)
    array = context.make_array(kind)(context, builder)
    sizes = ir.ArrayType(cgutils.intp_t, kind.ndim).as_pointer()
    shape, strides = (builder.load(field(offset, sizes)) for offset in (SHAPE, STRIDES))
    size = context.get_abi_sizeof(context.get_data_type(kind.dtype))
    data = field(DATA, array.data.type)
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None
    )
    return array._getvalue()
