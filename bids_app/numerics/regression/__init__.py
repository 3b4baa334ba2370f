"""Deconvolution, response functions and psychometric curves."""
