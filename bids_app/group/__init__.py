"""The group level of every method: who counts, alignment, averages and tests. It knows only measures."""
