"""Our recipe for more sources than microphones, which no fixed filter can separate.

`fitting` learns a spatial covariance for each source in each bin, `following` renews them where
things move, and `separator` applies them. `inference` has the steps that all three take, and
`tracking.fit_crowd` is the way in.
"""
