"""Transforms, surface meshes, and pictures of them."""
