"""Models that give each source a spatial covariance, and so allow more sources than microphones.

`angular_mixture` clusters the directions of the time-frequency points, and `full_rank` lets the
sources share a point. Spectra are complex64 (channel, frame, bin). Covariances are complex
(source, channel, channel, bin), and `hermitian` has the algebra on them.
"""
