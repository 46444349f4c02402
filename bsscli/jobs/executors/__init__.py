"""Where jobs are carried out. Only there are the numerical libraries imported."""
