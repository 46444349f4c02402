"""bsscli's speed beside its peers' and an earlier version's. Run it on an idle machine.

python benchmarks/speed.py
python benchmarks/speed.py --parts algorithms --sources 2 --repeats 5

`--peers torchiva` needs `pip install torch`, then `pip install --no-deps torchiva`.
NUMBA_CPU_NAME=haswell with NUMBA_CPU_FEATURES=+avx2,+fma compiles for AVX2 alone.
"""

import argparse
from contextlib import nullcontext
from pathlib import Path

from markdown_table import markdown_table
from timing import algorithms, commands, cores, growth, modes, releases
from timing.clock import busy_core

PARTS = {
    "algorithms": lambda o: algorithms.rows(o.sources, o.iterations, o.repeats, o.peers),
    "commands": lambda o: commands.rows(o.sources, o.batch, o.repeats),
    "releases": lambda o: releases.rows(o.earlier, o.repeats),
    "modes": lambda o: modes.rows(o.repeats),
    "cores": lambda o: cores.rows(o.repeats),
    "growth": lambda o: growth.size_rows(o.repeats),
    "transport": lambda o: growth.transport_rows(o.repeats),
}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--parts", nargs="+", choices=list(PARTS), default=list(PARTS))
    parser.add_argument("--sources", nargs="+", type=int, default=[2, 3])
    parser.add_argument("--iterations", type=int, default=100)
    parser.add_argument("--batch", type=int, default=20, help="files in the batch")
    parser.add_argument("--peers", nargs="*", choices=["ssspy", "torchiva"], default=[])
    parser.add_argument("--earlier", type=Path, help="a checkout of another version")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--busy", action="store_true", help="keep one core busy meanwhile")
    options = parser.parse_args()
    with busy_core() if options.busy else nullcontext():
        for part in options.parts:
            table = markdown_table(list(PARTS[part](options)))
            print(f"## {part.capitalize()}\n\n{table}", flush=True)


if __name__ == "__main__":
    main()
