"""Gets a recording ready for the engine: what is in it, what to leave out, what to fit on."""
