"""Step 4: tell from the stems alone whether the separation worked."""

from dataclasses import dataclass

from bsscli.evaluation.crosstalk import about_crosstalk, measure_crosstalk
from bsscli.intake.excerpt import join_stretches
from bsscli.options import Options
from bsscli.pipeline.fitting import Fit
from bsscli.pipeline.inspecting import Intake
from bsscli.pipeline.rendering import Stems


@dataclass(frozen=True)
class Verdict:
    crosstalk: float | None  # in the stretches that were fitted on
    notices: list[str]


def judge(intake: Intake, fitted: Fit, stems: Stems, options: Options) -> Verdict:
    samples = join_stretches(stems.at_reference, intake.excerpt.stretches)
    crosstalk = measure_crosstalk(samples, stems.sample_rate)
    return Verdict(crosstalk, list(about_crosstalk(crosstalk)))
