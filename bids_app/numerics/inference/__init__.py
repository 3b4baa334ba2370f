"""Classical tests, mixed models, and tests by permutation."""
