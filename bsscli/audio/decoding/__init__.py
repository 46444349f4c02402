"""From a file's bytes to its samples. `dispatch.py` is the way in."""
