"""Mesh files: one module for the quirks of each format, and one checked result.

A reader takes a `Source` and returns its `Contents`. Its `InputError` says what is wrong with "it", the file.
"""
