"""Following sources and microphones that move. docs/movement.md describes the method.

`signatures` and `misfit` measure where sound comes from, and `changes` cuts the recording up by
that. `fitting` gives each stretch its filters, with `gliding` for those that keep changing.
`identity` keeps each talker in one stem, and `timing` finds the exact moment of a jump.
"""
