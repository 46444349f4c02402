"""Quick ways through the pipeline, and a judge of what comes out."""

from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
from scenes import make_scene

import bsscli
from bsscli.options import Options
from bsscli.pipeline.align import align
from bsscli.pipeline.align.take import Take
from bsscli.pipeline.check import notices
from bsscli.pipeline.scan import scan
from bsscli.pipeline.screen import screen
from bsscli.pipeline.segment import segment
from bsscli.pipeline.steps import run
from bsscli.progress import ignore_progress
from bsscli.recording import ArrayRecording

RATE = 16000
QUICK = {"algo": "auxiva", "params": {"contrast": "gauss"}, "window": "128ms", "iterations": 10}


@cache
def scene(*counts, **settings):
    """Shared between tests, and so read-only."""
    made = make_scene(*counts, **settings)
    made.mixture.flags.writeable = made.images.flags.writeable = False
    return made


def separate(mixture, rate=RATE, **options):
    return bsscli.separate(mixture, rate, **QUICK | options)


def run_on(recording, options, *more):
    return run(Take([recording]), options, *more)


def examine(mixture, rate=RATE, **options):
    """Everything before the estimate, of an array or a recording."""
    recording = ArrayRecording(mixture, rate) if isinstance(mixture, np.ndarray) else mixture
    options = Options(**options)
    aligned = align(Take([recording]), options)
    screened = screen(aligned, scan(aligned, ignore_progress))
    faults = [] if screened.gated_tracks else notices.about_faults(screened.roles, screened.faults)
    return SimpleNamespace(
        roles=screened.roles,
        offsets={index: screened.roles.offset(index) for index in screened.roles.used},
        gains=screened.all_levels.gains,
        mixture=screened.mixture,
        gated_tracks=screened.gated_tracks,
        notices=[*notices.about_roles(screened), *faults, *notices.about_gains(screened)],
        excerpt=segment(screened, replace(options, motion="still"), ignore_progress).excerpt,
    )


def sdr(stems, references):
    """The mean over references of the best stem's plain signal-to-error ratio, in dB."""
    errors = ((stems[:, :, None] - references[:, None]) ** 2).sum(axis=0).min(axis=0)
    return np.mean(10 * np.log10((references**2).sum(axis=0) / errors))


def delay(signal, samples):
    """Later, or earlier if negative, at the same length."""
    padded = np.pad(signal, [(abs(samples), abs(samples))] + [(0, 0)] * (signal.ndim - 1))
    return padded[abs(samples) - samples :][: len(signal)]


def with_channel(mixture, channel, signal):
    changed = mixture.copy()
    changed[:, channel] = signal
    return changed


def rounded(samples, bits):
    return np.round(samples * 2 ** (bits - 1)) / 2 ** (bits - 1)


def assert_close(actual, expected, tolerance=1e-4):
    """To within `tolerance` of the peak."""
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * abs(expected).max())
