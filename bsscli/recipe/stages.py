"""One stage of a recipe, how it is run, and what is reported of it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bsscli.dsp.stft import Stft
from bsscli.methods.catalogue import update_rule
from bsscli.methods.engine import Engine
from bsscli.methods.models.base import ModelMaker
from bsscli.methods.permutation import solve_permutation
from bsscli.progress import OnProgress
from bsscli.recipe.bands import Band
from bsscli.recipe.shrinkage import blend
from bsscli.recipe.subspace_penalty import weak_component_penalty
from bsscli.recipe.warm_start import anchored_rows, choose_anchors


@dataclass(frozen=True, kw_only=True)
class Stage:
    name: str
    algo: str
    model: ModelMaker
    params: dict[str, Any]
    stft: Stft
    update: str
    iterations: int
    band: Band = "all"
    settling: int = 0  # updates of the model alone, before the demixing may move
    tolerance: float = 0  # stop once an iteration changes the cost by less
    reorder: bool = False  # afterwards, put the sources in the same order in every bin
    blend: bool = False  # afterwards, mix in the filters of the window before
    on_short_frames: bool = False  # afterwards, refine with the weights of short frames
    penalised: bool = False  # keep the sources near the strongest components of the mixture


@dataclass(frozen=True, kw_only=True)
class StageReport:
    name: str
    algo: str
    window: int
    hop: int
    fft_size: int
    taper: str
    update: str
    iterations: int
    params: dict[str, Any]
    costs: list[float]  # one an iteration; comparable within a stage only


def run_stage(
    stage: Stage,
    engine: Engine,
    sample_rate: int,
    ref_mic: int,
    rng: np.random.Generator,
    on_progress: OnProgress,
) -> StageReport:
    if stage.blend:
        anchors = choose_anchors(engine, ref_mic)
        earlier = anchored_rows(engine, anchors)
    costs = _iterate(stage, engine, rng, on_progress)
    if stage.reorder:
        solve_permutation(engine, sample_rate / stage.stft.fft_size)
    if stage.blend:
        blend(engine, earlier, anchors, stage.params["reach"])
    return StageReport(
        name=stage.name,
        algo=stage.algo,
        window=stage.stft.window,
        hop=stage.stft.hop,
        fft_size=stage.stft.fft_size,
        taper=stage.stft.taper,
        update=stage.update,
        iterations=len(costs),
        params=stage.params,
        costs=costs,
    )


def _iterate(
    stage: Stage, engine: Engine, rng: np.random.Generator, on_progress: OnProgress
) -> list[float]:
    models = [stage.model(stage.params, engine.mixture.shape, rng) for _ in range(engine.sources)]
    on_progress(stage.name, 0, stage.iterations)
    if stage.settling:
        engine.settle(models, stage.settling)

    update = update_rule(stage.update)
    if stage.penalised and not engine.penalty:
        engine.penalty = weak_component_penalty(engine.mixture, engine.sources)
    costs: list[float] = []
    while len(costs) < stage.iterations:
        costs.append(engine.iterate(models, update))
        on_progress(stage.name, len(costs), stage.iterations)
        if len(costs) > 1 and abs(costs[-1] - costs[-2]) < stage.tolerance:
            break
    return costs
