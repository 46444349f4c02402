"""From input files to result folders: one at a time, or a batch on processes or a cluster."""
