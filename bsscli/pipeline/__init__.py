"""From a recording to its stems or twins. `steps` calls the folders here, one after another."""
