"""Decoding: whether single trials tell a class or a number, once overlapping responses are taken out."""
