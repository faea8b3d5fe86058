"""Pictures, files and tables."""
