"""Live mode, in two parts as an echo canceller is.

The filter (`convolver`, `post_filter`) is short work for every block. A learner (`path_tracking`,
`array_learner`) studies the recent past, and its causal filters are faded in. `stream` joins them.
"""
