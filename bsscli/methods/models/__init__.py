"""Source models: each turns one source's power into the variance that weights its frames."""
