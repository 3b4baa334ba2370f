"""Filters, wavelets and spectra, and what is read off them."""
