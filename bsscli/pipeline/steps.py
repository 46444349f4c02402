"""From the files of a recording to stems or twins. Both commands and both calls come this way.

They differ in what is estimated, a free demixing or one that is held near the identity, and in
where each source is heard: at the reference microphone, or at its own.
"""

from dataclasses import dataclass
from typing import Any

from bsscli.kernels.jit import announcing_compilation
from bsscli.kernels.threads import worker_threads
from bsscli.options import Options
from bsscli.pipeline.align import align
from bsscli.pipeline.align.take import Take
from bsscli.pipeline.check import check
from bsscli.pipeline.check.verdict import Verdict
from bsscli.pipeline.enhance import enhance
from bsscli.pipeline.estimate import estimate
from bsscli.pipeline.render import Stems, Twins, render
from bsscli.pipeline.scan import scan
from bsscli.pipeline.screen import screen
from bsscli.pipeline.segment import segment
from bsscli.pipeline.settings import resolved_settings
from bsscli.progress import OnProgress, ignore_progress
from bsscli.recipe.stages import StageReport


@dataclass(frozen=True)
class Result:
    output: Stems | Twins  # their samples are made as they are read
    verdict: Verdict
    settings: dict[str, Any]  # every option, as it was resolved
    stages: tuple[StageReport, ...]
    faults: list[tuple[float, float]]  # from and to which second some channel was not trusted


def run(take: Take, options: Options, on_progress: OnProgress = ignore_progress) -> Result:
    with announcing_compilation(on_progress), worker_threads():
        aligned = align(take, options)
        levels = scan(aligned, on_progress)
        screened = screen(aligned, levels)
        segments = segment(screened, options, on_progress)
        estimated = estimate(screened, segments, options, on_progress)
        enhanced = enhance(screened, segments, estimated, options, on_progress)
        output = render(screened, estimated, enhanced)
        verdict = check(screened, segments, estimated, enhanced, output)
    settings, holes = resolved_settings(screened, segments, estimated), screened.mixture.holes
    faults = [(screened.seconds(hole.start), screened.seconds(hole.stop)) for hole in holes]
    return Result(output, verdict, settings, estimated.stages, faults)
