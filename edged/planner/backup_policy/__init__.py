"""The SOC levels at which the generator or the grid should run, by dynamic programming."""
