"""One engine for the permutation tests of a participant, a group and the surface."""
