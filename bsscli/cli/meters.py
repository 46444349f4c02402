"""What `bsscli live` shows: meters while it runs, a summary after, and the list of devices."""

import math
from collections.abc import Sequence

from rich.console import Group, RenderableType
from rich.table import Table

from bsscli.cli.console import plain, print_notice, print_result, print_status, stderr
from bsscli.live.devices import Device, Microphones, Player
from bsscli.live.relay import Relay

RANGE, WIDTH = 70, 20  # of a meter: dB under full scale, and characters


class Meters:
    def __init__(
        self, relay: Relay, names: list[str], devices: Sequence[Microphones | Player]
    ) -> None:
        self._relay, self._names, self._devices = relay, names, devices

    def __rich__(self) -> RenderableType:
        table = Table("", "Kept, dBFS", "Removed, dBFS", box=None)
        for name, (kept, removed) in zip(self._names, self._relay.powers.T, strict=True):
            table.add_row(name, plain(_meter(kept), "green"), plain(_meter(removed), "yellow"))
        state = "" if self._relay.stream.has_learnt else " Listening: nothing is removed yet."
        return Group(table, plain(self._status() + state), *map(plain, self._advice()))

    def print_summary(self, *, can_clip: bool) -> None:
        relay = self._relay
        print_status(self._status())
        for name, (kept, removed) in zip(self._names, relay.energies.T, strict=True):
            levels = [_decibels(energy / max(relay.length, 1)) for energy in (kept, removed)]
            print_status("{}: kept {:.0f} dBFS, removed {:.0f} dBFS".format(name, *levels))
        if not relay.stream.has_learnt:
            print_notice("It found nothing to tell apart, so the sound was passed through.")
        for advice in self._advice():
            print_notice(advice)
        if relay.unusable:
            print_notice(f"{relay.unusable} samples were not usable numbers, and became silence.")
        if relay.clipped and can_clip:
            print_notice(
                f"{relay.clipped} samples were clipped. Turn the input down, or use --depth float."
            )

    def _advice(self) -> list[str]:
        if not (seconds := self._relay.stream.better_latency):
            return []
        return [f"A track comes later than its bleed in the others. Use --latency {seconds:g}."]

    def _status(self) -> str:
        relay = self._relay
        minutes, seconds = divmod(round(relay.length / relay.sample_rate), 60)
        delay = f"Delay {1000 * relay.stream.latency / relay.sample_rate:.0f} ms"
        if self._devices:
            delay += f", and {1000 * sum(each.delay for each in self._devices):.0f} in the devices"
            delay += f". Dropouts: {sum(each.dropouts for each in self._devices)}"
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}. {delay}."


def print_devices(devices: list[Device]) -> None:
    table = Table("Number", "Name", "System", "Inputs", "Outputs", "Rate", box=None)
    for device in devices:
        table.add_row(*map(plain, device))
    print_result(table if devices else "No sound device was found.")


def _decibels(power: float) -> float:
    return 10 * math.log10(power) if power > 0 else -math.inf


def _meter(power: float) -> str:
    level = _decibels(power)
    filled = round(WIDTH * min(max(1 + level / RANGE, 0), 1))
    full, empty = "#." if stderr.options.ascii_only else "█·"
    return full * filled + empty * (WIDTH - filled) + (f"{level:5.0f}" if filled else " " * 5)
