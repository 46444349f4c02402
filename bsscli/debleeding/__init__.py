"""From tracks with a microphone each to the same tracks, without the others' sound.

Read `take` first: it calls the rest in order.
"""
