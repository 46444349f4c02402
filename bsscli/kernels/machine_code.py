"""Keeping compiled kernels on disk, and loading them.

Callees and constants from other files are compiled into a kernel, so each version of all the
kernels has a folder of its own. A cache only saves time: what cannot be read is compiled again.
"""

import hashlib
import inspect
import os
import pickle
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

import llvmlite
import numpy as np
from llvmlite import binding as llvm

from bsscli.locks import try_lock

ENTRY = "bsscli_entry"
PREFIX = "kernels-"
PROCESSOR_SETTINGS = ("NUMBA_CPU_NAME", "NUMBA_ENABLE_AVX", "NUMBA_OPT")
CHECKSUM = hashlib.sha256().digest_size
LONGEST_WAIT = 10  # seconds, for a process that may have been stopped

_engines: list[llvm.ExecutionEngine] = []  # the code lives as long as they do


def load(function: Callable[..., object], signature: str, build: Callable[[], list[bytes]]) -> int:
    """The address of ENTRY, in the object files that `build` gives or once gave."""
    name = f"{function.__name__}-{_digest(function.__module__, signature, _platform())}.code"
    places = [folder / name for folder in _folders(Path(inspect.getfile(function)).parent)]
    if not (files := _first_read(places)):
        with _claimed(places):
            if not (files := _first_read(places)):
                files = build()
                any(_written(place, files) for place in places)

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    for file in files:
        engine.add_object_file(llvm.ObjectFileRef.from_data(file))
    engine.finalize_object()
    _engines.append(engine)
    return int(engine.get_function_address(ENTRY))


def _first_read(paths: list[Path]) -> list[bytes] | None:
    for path in paths:
        with suppress(OSError):
            data = path.read_bytes()
            if data[:CHECKSUM] == hashlib.sha256(data[CHECKSUM:]).digest():
                return list(pickle.loads(data[CHECKSUM:]))
    return None


@contextmanager
def _claimed(paths: list[Path]) -> Iterator[None]:
    """Wait for another process that compiles the same, since it will be done sooner."""
    deadline = time.monotonic() + LONGEST_WAIT
    with ExitStack() as held:
        with suppress(OSError, IndexError):  # there is no cache to write to
            claim = paths[0].with_suffix(".claim")
            while time.monotonic() < deadline:
                if held.enter_context(try_lock(claim, even_without_locks=True)):
                    break
                held.close()
                time.sleep(0.01)
        yield


def _written(path: Path, files: list[bytes]) -> bool:
    data, draft = pickle.dumps(files), path.with_suffix(f".{os.getpid()}")
    try:
        for older in set(path.parent.parent.glob(f"{PREFIX}*")) - {path.parent}:
            shutil.rmtree(older, ignore_errors=True)
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(hashlib.sha256(data).digest() + data)
        draft.replace(path)
    except OSError:
        with suppress(OSError):
            draft.unlink()
        return False
    return True


@cache
def _folders(package: Path) -> list[Path]:
    """Where its kernels may be kept, the best place first."""
    sources = [path.read_bytes() for path in sorted(package.rglob("*.py"))]
    if not sources:
        return []  # a zipped install, whose changes we could not see
    return [root / (PREFIX + _digest(*sources)) for root in _roots(package)]


def _roots(package: Path) -> Iterator[Path]:
    own = f"bsscli-{_digest(str(package))}"
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, own).absolute()
        return
    yield package / "__pycache__"
    usual = {"win32": "~/AppData/Local", "darwin": "~/Library/Caches"}.get(sys.platform, "~/.cache")
    with suppress(RuntimeError):  # a user without a home
        yield Path(os.environ.get("XDG_CACHE_HOME") or usual, own).expanduser()


@cache
def has_wide_vectors() -> bool:
    """Whether the code is for a processor with AVX-512."""
    return "+avx512f" in _features()


def _features() -> str:
    if "NUMBA_CPU_FEATURES" in os.environ or os.environ.get("NUMBA_CPU_NAME") == "generic":
        return os.environ.get("NUMBA_CPU_FEATURES", "")
    with suppress(RuntimeError):  # LLVM cannot tell on some systems
        return str(llvm.get_host_cpu_features().flatten())
    return ""


@cache
def _platform() -> str:
    """All else that the code depends on. Machines of several kinds may share a cache."""
    found = [llvm.get_process_triple(), llvm.get_host_cpu_name(), _features(), sys.version]
    settings = [os.environ.get(name, "") for name in PROCESSOR_SETTINGS]
    return _digest(*found, *settings, llvmlite.__version__, np.__version__.partition(".")[0])


def _digest(*parts: str | bytes) -> str:
    data = (os.fsencode(part) for part in parts)
    return hashlib.sha256(b"\0".join(data)).hexdigest()[:16]
