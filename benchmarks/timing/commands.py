"""Whole commands, start-up included."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import peers
from cases import write_case
from fast_bss_eval.numpy import bss_eval_sources

import bsscli
from timing.clock import race, talkers

BSSCLI = ("-m", "bsscli")
MOTIONS = ("auto", "still")
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def python(
    *arguments: object, folder: Path | None = None, **environment: str
) -> Callable[[], object]:
    """Run in a checkout's `folder`, it imports that version of bsscli."""
    command = [sys.executable, *map(str, arguments)]
    return partial(
        subprocess.run,
        command,
        check=True,
        capture_output=True,
        cwd=folder,
        env=os.environ | environment,
    )


def rows(counts: list[int], batch_size: int, repeats: int) -> Iterator[list[object]]:
    def compared(
        title: str, ours: Callable, rival: str, theirs: Callable, times: int
    ) -> list[object]:
        own, other = race({"ours": ours, "theirs": theirs}, times).values()
        return [title, f"{own:.2f}", rival, f"{other:.2f}", f"{other / own:.2f}"]

    yield ["Ours", "Seconds", "Against", "Seconds", "Times faster"]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        separate = (*BSSCLI, "separate", "-o", folder / "stems")
        for count in counts:
            case, path = talkers(count), folder / f"{count}.wav"
            write_case(path, case)
            script = python(peers.__file__, path, folder / "peer.wav")
            title = f"`bsscli separate`, {count} sources"
            yield compared(
                title, python(*separate, path), "pyroomacoustics' ILRMA", script, repeats
            )

            stems = case.references + 0.1 * case.mixture
            ours = partial(bsscli.evaluate, stems, case.references)
            theirs = partial(bss_eval_sources, case.references.T, stems.T)
            title = f"`bsscli.evaluate`, {count} sources"
            yield compared(title, ours, "fast_bss_eval", theirs, 3 * repeats)

        write_case(folder / "still.wav", talkers(2, 40))
        auto, still = (python(*separate, folder / "still.wav", "--motion", m) for m in MOTIONS)
        yield compared("`--motion auto`, 40 s that keep still", auto, "`still`", still, repeats)

        helping, bare = python(*BSSCLI, "--help"), python("-c", "")
        yield compared("`bsscli --help`", helping, "Python doing nothing", bare, 3 * repeats)

        for index in range(batch_size):
            write_case(folder / "batch" / f"take {index}.wav", talkers(2))
        two, one = (python(*separate, folder / "batch", "-j", n, **ONE_THREAD) for n in (2, 1))
        yield compared(f"{batch_size} files, `--jobs 2`", two, "`--jobs 1`", one, repeats)
