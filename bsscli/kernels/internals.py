"""The names of numba's that it offers no public way to, and the releases known to have them.

`compiler.py` also uses private options of `njit`, and members of what it gives. To allow a new
release, raise the bound here and in pyproject.toml, and run `make test-newest`.
"""

import numba

from bsscli.errors import BsscliError

OLDEST, TOO_NEW = (0, 61), (0, 69)

try:
    if not OLDEST <= tuple(map(int, numba.__version__.split(".")[:2])) < TOO_NEW:
        raise ImportError(f"it is version {numba.__version__}")
    from numba.core.codegen import CPUCodeLibrary
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.registry import cpu_target
    from numba.core.typing.templates import AttributeTemplate
    from numba.np import linalg
except ImportError as error:
    wanted = "numba>={}.{},<{}.{}".format(*OLDEST, *TOO_NEW)
    raise BsscliError(
        f'The installed numba cannot be used: {error}.\nRun: pip install "{wanted}"'
    ) from error

__all__ = ["AttributeTemplate", "CPUCodeLibrary", "cpu_target", "global_compiler_lock", "linalg"]
