"""Signal processing that every part shares: the STFT, covariances, views and the rendering seam."""
