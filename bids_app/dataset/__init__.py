"""Reads BIDS datasets and FreeSurfer output, and never writes to them."""
