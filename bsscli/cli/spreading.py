"""Options that take several paths in a row, as a shell pattern supplies them."""

import os
from itertools import takewhile
from typing import Any

from typer.core import TyperCommand

_SPREAD = ("--ref", "--rir")  # a command has one of them


class SpreadingCommand(TyperCommand):
    """Reads `x --ref a b` as `x --ref a --ref b`, where `b` would otherwise join `x` unnoticed."""

    @property
    def spread_option(self) -> str:
        return next(name for param in self.params for name in param.opts if name in _SPREAD)

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        return super().parse_args(ctx, self._spread(args))

    def _spread(self, args: list[str]) -> list[str]:
        option = self.spread_option
        if args.count(option) != 1:
            return args
        start = args.index(option)
        values = self._values(args[start + 1 :])
        before, after = args[:start], args[start + 1 + len(values) :]
        if not values or not self._count_arguments([*before, *after]):
            return args
        return [*before, *(word for value in values for word in (option, value)), *after]

    def _values(self, following: list[str]) -> list[str]:
        """Those of the words after the option that may be its own."""
        return list(takewhile(lambda word: not word.startswith("-"), following))

    def _count_arguments(self, args: list[str]) -> int:
        """The words that are neither an option nor an option's value."""
        valued = [param for param in self.params if not getattr(param, "is_flag", True)]
        names = {name for param in valued for name in param.opts}
        return sum(
            previous not in names and (word == "-" or not word.startswith("-"))
            for previous, word in zip(["", *args], args, strict=False)
        )


class CautiousSpreadingCommand(SpreadingCommand):
    """For a command that acts on any number of arguments, so that a wrong guess would not show.

    A folder is the option's whole value. Paths that remain after a file are arguments only if they
    can be nothing else; otherwise the line is refused.
    """

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        option, args = self.spread_option, self._spread(args)
        runs = [self._values(args[at + 1 :]) for at, word in enumerate(args) if word == option]
        surplus = [len(run[1:]) for run in runs]
        arguments = self._count_arguments(args)
        is_only_input = sum(surplus) == arguments == 1  # --ref a x
        follows_repeats = len(runs) > 1 and surplus[-1] == arguments  # --ref a --ref b x y
        if any(surplus) and not (is_only_input or follows_repeats or ctx.resilient_parsing):
            ctx.fail(
                f"It is unclear which paths after {option} are inputs. Put the inputs first, "
                f"then {option} once with all its paths."
            )
        return super().parse_args(ctx, args)

    def _values(self, following: list[str]) -> list[str]:
        values = super()._values(following)
        return values[:1] if values and os.path.isdir(values[0]) else values  # noqa: PTH112
