"""The corrected tests of one participant, of a group and of the surface."""
