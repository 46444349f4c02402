"""From a recording to its stems, in four steps. Arrays and files both come this way."""

from dataclasses import dataclass
from typing import Any

from bsscli.kernels.threads import worker_threads
from bsscli.options import Options
from bsscli.pipeline.fitting import check_affordable, fit
from bsscli.pipeline.inspecting import inspect
from bsscli.pipeline.judging import judge
from bsscli.pipeline.rendering import Stems, render
from bsscli.progress import OnProgress, ignore_progress
from bsscli.recipe.stages import StageReport
from bsscli.recording import Recording


@dataclass(frozen=True, kw_only=True)
class Result:
    stems: Stems
    crosstalk: float | None
    failure: str | None
    notices: list[str]
    settings: dict[str, Any]  # every option, as it was resolved
    stages: tuple[StageReport, ...]


def separate_recording(
    recording: Recording, options: Options, on_progress: OnProgress = ignore_progress
) -> Result:
    """Errors leave naming the file to the caller."""
    check_affordable(recording, options)
    with worker_threads():
        intake = inspect(recording, options, on_progress)
        fitted = fit(intake, options, on_progress)
        stems = render(intake, fitted, options)
        verdict = judge(intake, fitted, options)
    return Result(
        stems=stems,
        crosstalk=verdict.crosstalk,
        failure=verdict.failure,
        notices=[*intake.notices, *fitted.notices, *verdict.notices],
        settings={**fitted.settings, **intake.settings, "images": options.images},
        stages=fitted.stages,
    )
