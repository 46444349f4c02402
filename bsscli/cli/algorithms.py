"""`bsscli algorithms`: list the algorithms and their parameters."""

from typing import Annotated, Any

import typer
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from bsscli.cli.console import print_json, print_result
from bsscli.methods.catalogue import ALGORITHMS, Algorithm
from bsscli.recipe.method import PRESETS

EXAMPLES = """[bold]Examples[/]

bsscli algorithms

bsscli separate mix.wav --algo silrma --param gamma=2 --param bases=20
"""


def algorithms(
    as_json: Annotated[bool, typer.Option("--json", help="Print them as one JSON object.")] = False,
) -> None:
    """List the algorithms for --algo, and the settings that each takes with --param."""
    described = {name: _describe(algorithm) for name, algorithm in ALGORITHMS.items()}
    if as_json:
        print_json(described)
        return
    for name, description in described.items():
        print_result(Text.assemble((name, "bold"), "  ", description["summary"]))
        print_result(Padding(_parameter_table(description["params"]), (0, 0, 1, 2), expand=False))


def _describe(algorithm: Algorithm) -> dict[str, Any]:
    params = {
        parameter.name: {
            "default": {p: algorithm.settings(p, {})[parameter.name] for p in PRESETS},
            "allowed": parameter.allowed,
            "meaning": parameter.meaning,
        }
        for parameter in algorithm.parameters
    }
    return {"summary": algorithm.summary, "params": params}


def _parameter_table(params: dict[str, Any]) -> Table:
    table = Table.grid(padding=(0, 2))
    table.add_column(min_width=24, no_wrap=True)
    for name, about in params.items():
        auto, paper = (_short(about["default"][preset]) for preset in ("auto", "paper"))
        setting = f"{name}={auto}" if auto == paper else f"{name}={auto} (paper: {paper})"
        table.add_row(setting, f"{about['meaning']} ({about['allowed']})")
    return table


def _short(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:g}"
