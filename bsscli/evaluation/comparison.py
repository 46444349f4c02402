"""From tracks to scores: check, measure, pair, and say what the user should know."""

from collections.abc import Sequence

import numpy as np

from bsscli.evaluation import checks
from bsscli.evaluation.correlation import correlate
from bsscli.evaluation.lag import lag_notices
from bsscli.evaluation.metrics import Metric
from bsscli.evaluation.ratios import Ratios, best_pairs, image_ratios, source_ratios
from bsscli.evaluation.scores import Scores, SourceScore
from bsscli.evaluation.tracks import Peak, Track, find_peak
from bsscli.progress import OnProgress, ignore_progress

IMPROVEMENTS = {"sdr_improvement": "sdr", "sir_improvement": "sir"}
MAX_LOG_GAIN = 100  # far past the cap on scores, and far from overflow

Figures = dict[str, float | None]  # measure -> dB


def compare(
    estimates: Sequence[Track],
    references: Sequence[Track],
    mixture: Track | None,
    metric: Metric,
    ref_mic: int,
    on_progress: OnProgress = ignore_progress,
) -> Scores:
    tracks = [*references, *estimates, *([mixture] if mixture else [])]
    if not metric.spatial or all(len(track.channels) == 1 for track in references):
        tracks = [track.at_microphone(ref_mic) for track in tracks]
    count = len(references)
    checks.check_counts(len(estimates), tracks[:count])
    checks.check_alike(tracks)
    tracks, notices = checks.trim_to_shortest(tracks)
    references, estimates = tracks[:count], tracks[count : count + len(estimates)]
    notices += checks.shortness_notices(references, metric)

    if count == 1:
        notices.append("With one reference there is no interference to measure, and so no SIR.")

    peaks = _find_peaks(tracks, on_progress)
    notices += [
        f"{track.name} is silent: scores that need it are undefined and left out of the mean."
        for track in tracks
        if not peaks[track].level
    ]
    baseline = tracks[-1] if mixture and peaks[tracks[-1]].level else None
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
    return Scores(metric.name, tuple(rows), _measures(metric, mixture), tuple(notices))


def check_scorable(references: Sequence[Track], mixture: Track, sources: int, ref_mic: int) -> None:
    """Refuse now what `compare` would refuse once `sources` stems are made from the mixture."""
    tracks = [track.at_microphone(ref_mic) for track in (*references, mixture)]
    checks.check_counts(sources, tracks[:-1])
    checks.check_alike(tracks)
    references = checks.trim_to_shortest(tracks)[0][:-1]
    peaks = _find_peaks(references, ignore_progress)
    if heard := _audible(references, peaks):
        correlations = correlate(heard, [], peaks, 1, ignore_progress)
        checks.check_distinct(heard, correlations.reference_products)


def _measures(metric: Metric, mixture: Track | None) -> tuple[str, ...]:
    spatial = ["isr"] if metric.spatial else []
    return ("sdr", "sir", "sar", *spatial, *(IMPROVEMENTS if mixture else []))


def _find_peaks(tracks: Sequence[Track], on_progress: OnProgress) -> dict[Track, Peak]:
    peaks = {}
    for done, track in enumerate(tracks, 1):
        peaks[track] = find_peak(track)
        on_progress("checking levels", done, len(tracks))
    return peaks


def _audible(tracks: Sequence[Track], peaks: dict[Track, Peak]) -> list[Track]:
    return [track for track in tracks if peaks[track].level]


def _score_pairs(
    estimates: list[Track],
    references: list[Track],
    mixture: Track | None,
    peaks: dict[Track, Peak],
    metric: Metric,
    on_progress: OnProgress,
) -> dict[Track, tuple[Track, Figures]]:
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


def _gains(estimates: list[Track], references: list[Track], peaks: dict[Track, Peak]) -> np.ndarray:
    """Each estimate's peak over each reference's: (reference, estimate)."""
    levels = np.log([peaks[track].level for track in (*references, *estimates)])
    differences = levels[len(references) :] - levels[: len(references), None]
    return np.exp(np.minimum(differences, MAX_LOG_GAIN))


def _figures(ratios: Ratios, row: int, column: int) -> Figures:
    values = {measure: float(table[row, column]) for measure, table in ratios.items()}
    return {measure: None if np.isnan(value) else value for measure, value in values.items()}
