"""Marks on the functions that kernels call, by which `compiler.py` knows how to treat each."""

from collections.abc import Callable
from typing import TypeVar

Function = TypeVar("Function", bound=Callable[..., object])

roles: dict[object, str] = {}


def role(name: str) -> Callable[[Function], Function]:
    def mark(function: Function) -> Function:
        roles[function] = name
        return function

    return mark
