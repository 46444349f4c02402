"""bsscli's speed beside its peers' and an earlier version's. Run it on an idle machine.

python benchmarks/speed.py
python benchmarks/speed.py --parts algorithms --sources 2 --repeats 5

`--peers torchiva` needs `pip install torch`, then `pip install --no-deps torchiva`.
"""

import argparse
from pathlib import Path

from markdown_table import markdown_table
from timing import algorithms, arrays, commands, cores, growth, modes

PARTS = {
    "algorithms": lambda o: algorithms.rows(o.sources, o.iterations, o.repeats, o.peers),
    "commands": lambda o: commands.rows(o.sources, o.batch, o.repeats),
    "arrays": lambda o: arrays.rows(o.earlier, o.repeats),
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
    options = parser.parse_args()
    for part in options.parts:
        print(f"## {part.capitalize()}\n\n{markdown_table(list(PARTS[part](options)))}", flush=True)


if __name__ == "__main__":
    main()
