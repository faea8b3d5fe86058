"""Meshes: reading, checks, geometry and topology."""
