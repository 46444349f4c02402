"""The metrics on offer. Imports nothing heavy."""

from dataclasses import dataclass

from bsscli.errors import OptionError


@dataclass(frozen=True)
class Metric:
    name: str
    taps: int  # length of the filters through which the references may explain an estimate
    forgiven_delay: int  # samples by which an estimate may be late at no cost to its SDR
    spatial: bool = False  # scores every channel, and counts filtering as an error


METRICS = {
    metric.name: metric
    for metric in (
        Metric("sources", taps=512, forgiven_delay=511),
        Metric("images", taps=512, forgiven_delay=0, spatial=True),
        Metric("si", taps=1, forgiven_delay=0),
    )
}


def find_metric(name: str) -> Metric:
    metric = METRICS.get(str(name).lower())
    if metric is None:
        raise OptionError(f"There is no metric {name!r}. Choose from: {', '.join(METRICS)}.")
    return metric
