"""The literature's methods, on arrays. Knows no files, and nothing of our recipe.

The frequency bin is always the last axis, so that every inner loop runs along it: spectra are
(channel, frame, bin), powers and variances (source, frame, bin), and the demixing matrices
(source, channel, bin).
"""
