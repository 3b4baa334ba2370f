"""The steps of a run. Each reads its inputs, writes its result, and returns how it ended."""
