"""Connectivity between channels: phase lag, coherence, phase locking, and the correlation of envelopes."""
