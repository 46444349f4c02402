"""The parts of `field_table.py`."""
