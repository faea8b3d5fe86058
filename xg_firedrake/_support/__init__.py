"""What all layers use: Firedrake's internals, choices, work on several ranks, timing and versions."""
