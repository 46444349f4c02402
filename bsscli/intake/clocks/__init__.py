"""Separate recorders: finding each file's clock from the sound, and reading all on one.

sketch      a file reduced to what its timing is found from
matching    where one file's sound lies in another's, to milliseconds
signatures  how that lag changes between moments with the same source, to microseconds
curve       the lag as a slow curve with jumps, fitted to those changes
link        two files' clocks against each other, or the verdict that they are one
linking     which files to link, so that all reach the first
timeline    the files side by side on the first one's clock, and the way back
stack       the same as one recording, for `separate --stack`
"""

from bsscli.intake.clocks.timeline import Placement, Timeline, synchronise

__all__ = ["Placement", "Timeline", "synchronise"]
