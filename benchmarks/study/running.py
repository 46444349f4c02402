"""Running the mixtures that are still to do, a few at a time, as `bsscli compare` runs a corpus."""

import shutil
import sys
import time
from itertools import groupby
from pathlib import Path

from bsscli.evaluation.corpus import Example, scene_example
from bsscli.evaluation.summary import Trial
from bsscli.jobs.batch import choose_executor, run_batch
from bsscli.jobs.comparing import Comparison
from bsscli.simulation.layout import write_scene
from study.design import EXPERIMENTS, Mixture, Settings
from study.measures import measured
from study.methods import RATE
from study.mixtures import draw_scene
from study.store import Store

MIXTURES_PER_JOB = 5  # in a batch: enough that starting its processes is a small part of it


def run_missing(
    mixtures: list[Mixture], settings: Settings, store: Store, jobs: int, minutes: float
) -> int:
    """Start no batch after `minutes`. Returns how many mixtures failed."""
    waiting = [mixture for mixture in mixtures if not store.has(mixture)]
    total, finished, failed = len(waiting), 0, 0
    print(f"{len(mixtures) - total} of {len(mixtures)} mixtures are done already.", file=sys.stderr)
    started, size = time.monotonic(), MIXTURES_PER_JOB * jobs
    runs = [list(run) for _, run in groupby(waiting, lambda mixture: mixture.experiment)]
    for batch in (run[i : i + size] for run in runs for i in range(0, len(run), size)):
        if time.monotonic() - started >= 60 * minutes:
            break
        errors = _run_batch(batch, settings, store, jobs)
        left = (time.monotonic() - started) / 60 * (total / (finished + len(batch)) - 1)
        for mixture, error in zip(batch, errors, strict=True):
            finished, failed = finished + 1, failed + bool(error)
            news = f"failed: {error}" if error else f"about {left:.0f} min left"
            print(f"[{finished}/{total}] {mixture.name}: {news}", file=sys.stderr)
    return failed


def _run_batch(
    batch: list[Mixture], settings: Settings, store: Store, jobs: int
) -> list[str | None]:
    """Each mixture's first error, if any. Only the scores are kept: the stems would fill a disk."""
    experiment, work = EXPERIMENTS[batch[0].experiment], store.folder / "work"
    shutil.rmtree(work, ignore_errors=True)
    drawn = [_write(mixture, settings, work / "scenes" / str(n)) for n, mixture in enumerate(batch)]
    # Both sweeps pass through one point, which is run once.
    labels = {variant: str(n) for n, variant in enumerate(experiment.variants.values())}
    methods = {n: of.method(settings.iterations, **experiment.stft) for of, n in labels.items()}
    comparison = Comparison([example for example, _ in drawn], methods, work / "stems")
    executor = choose_executor(comparison.jobs, jobs, None)
    run_batch(comparison.jobs, executor, comparison.record, lambda *_: None)

    errors = []
    for mixture, (example, files) in zip(batch, drawn, strict=True):
        trials = {t.algo: t for t in comparison.trials if t.mixture == example.name}
        errors.append(next(filter(None, map(_fault, trials.values())), None))
        if not errors[-1]:
            results = {label: measured(trial, example.mixture) for label, trial in trials.items()}
            shared = {**mixture._asdict(), "files": " ".join(file.name for file in files)}
            variants = experiment.variants.items()
            store.add(mixture, [{**shared, "method": n, **results[labels[v]]} for n, v in variants])
    shutil.rmtree(work)
    return errors


def _write(mixture: Mixture, settings: Settings, folder: Path) -> tuple[Example, list[Path]]:
    scene, files = draw_scene(mixture, settings)
    folder.mkdir(parents=True)
    write_scene(folder, scene.mixture, scene.images[..., 0], RATE, mixture._asdict())
    return scene_example(folder), files


def _fault(trial: Trial) -> str | None:
    if trial.scores and any(row["sdr"] is None for row in trial.scores["sources"]):
        return "a stem is silent."
    return trial.error
