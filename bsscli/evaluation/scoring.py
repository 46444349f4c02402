"""From signals to scores: check, measure, pair, and say what the user should know."""

from collections.abc import Sequence

import numpy as np

from bsscli.evaluation import checks
from bsscli.evaluation.correlation import correlate
from bsscli.evaluation.lag import lag_notices
from bsscli.evaluation.ratios import Ratios, best_pairs, image_ratios, source_ratios
from bsscli.evaluation.scores import Metric, Scores, SourceScore
from bsscli.evaluation.signals import Peak, Signal, find_peak
from bsscli.progress import OnProgress, ignore_progress

IMPROVEMENTS = {"sdr_improvement": "sdr", "sir_improvement": "sir"}
MAX_LOG_GAIN = 100  # far past the cap on scores, and far from overflow

Figures = dict[str, float | None]  # measure -> dB


def score_signals(
    estimates: Sequence[Signal],
    references: Sequence[Signal],
    mixture: Signal | None,
    metric: Metric,
    ref_mic: int,
    on_progress: OnProgress = ignore_progress,
) -> Scores:
    signals = [*references, *estimates, *([mixture] if mixture else [])]
    if not metric.spatial or all(len(signal.channels) == 1 for signal in references):
        signals = [signal.at_microphone(ref_mic) for signal in signals]
    count = len(references)
    signals, notices = checks.make_comparable(signals, count, len(estimates))
    references, estimates = signals[:count], signals[count : count + len(estimates)]
    notices += checks.shortness_notices(references, metric)

    if count == 1:
        notices.append("With one reference there is no interference to measure, and so no SIR.")

    peaks = _find_peaks(signals, on_progress)
    notices += [
        f"{signal.name} is silent: scores that need it are undefined and left out of the mean."
        for signal in signals
        if not peaks[signal].level
    ]
    baseline = signals[-1] if mixture and peaks[signals[-1]].level else None
    heard_references, heard_estimates = _audible(references, peaks), _audible(estimates, peaks)
    pairs = _score_pairs(heard_estimates, heard_references, baseline, peaks, metric, on_progress)
    paired = sorted((estimate for estimate, _ in pairs.values()), key=estimates.index)
    notices += lag_notices(paired, heard_references, peaks, metric)

    # References with no score take the estimates that remain, silent ones first.
    spare = [estimate for estimate in estimates if estimate not in paired]
    spare.sort(key=lambda estimate: peaks[estimate].level > 0)
    rows = []
    for reference in references:
        estimate, figures = pairs.get(reference) or (spare.pop(0), {})
        rows.append(SourceScore(reference.key, estimate.key, **figures))
    if spare:
        names = ", ".join(estimate.name for estimate in spare)
        notices.append(
            f"There are {len(estimates)} estimates and {count} references. Left over: {names}."
        )
    measures = ("sdr", "sir", "sar", *["isr"] * metric.spatial, *(IMPROVEMENTS if mixture else []))
    return Scores(metric.name, tuple(rows), measures, tuple(notices))


def check_scorable(
    references: Sequence[Signal], mixture: Signal, sources: int, ref_mic: int
) -> None:
    """Refuse now what scoring would refuse once `sources` stems are made from the mixture."""
    signals = [signal.at_microphone(ref_mic) for signal in (*references, mixture)]
    references = checks.make_comparable(signals, len(references), sources)[0][:-1]
    peaks = _find_peaks(references, ignore_progress)
    if heard := _audible(references, peaks):
        correlations = correlate(heard, [], peaks, 1, ignore_progress)
        checks.check_distinct(heard, correlations.reference_products)


def _find_peaks(signals: Sequence[Signal], on_progress: OnProgress) -> dict[Signal, Peak]:
    peaks = {}
    for done, signal in enumerate(signals, 1):
        peaks[signal] = find_peak(signal)
        on_progress("checking levels", done, len(signals))
    return peaks


def _audible(signals: Sequence[Signal], peaks: dict[Signal, Peak]) -> list[Signal]:
    return [signal for signal in signals if peaks[signal].level]


def _score_pairs(
    estimates: list[Signal],
    references: list[Signal],
    mixture: Signal | None,
    peaks: dict[Signal, Peak],
    metric: Metric,
    on_progress: OnProgress,
) -> dict[Signal, tuple[Signal, Figures]]:
    """Reference -> its estimate and their figures. The mixture is scored as one more estimate."""
    if not estimates or not references:
        return {}
    candidates = [*estimates, mixture] if mixture else estimates
    correlations = correlate(references, candidates, peaks, metric.taps, on_progress)
    checks.check_distinct(references, correlations.reference_products)
    ratios, targets = source_ratios(correlations)
    pairs = best_pairs({measure: table[:, : len(estimates)] for measure, table in ratios.items()})
    if metric.spatial:
        ratios |= image_ratios(correlations, targets, _gains(candidates, references, peaks))
    if mixture:
        ratios |= {key: ratios[of] - ratios[of][:, -1:] for key, of in IMPROVEMENTS.items()}
    return {
        references[row]: (estimates[column], _figures(ratios, row, column))
        for row, column in pairs.items()
    }


def _gains(
    estimates: list[Signal], references: list[Signal], peaks: dict[Signal, Peak]
) -> np.ndarray:
    """Each estimate's peak over each reference's: (reference, estimate)."""
    levels = np.log([peaks[signal].level for signal in (*references, *estimates)])
    differences = levels[len(references) :] - levels[: len(references), None]
    return np.exp(np.minimum(differences, MAX_LOG_GAIN))


def _figures(ratios: Ratios, row: int, column: int) -> Figures:
    values = {measure: float(table[row, column]) for measure, table in ratios.items()}
    return {measure: None if np.isnan(value) else value for measure, value in values.items()}
