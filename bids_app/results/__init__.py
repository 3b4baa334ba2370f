"""Labelled arrays, clusters and notes: what an analysis gives, in memory."""
