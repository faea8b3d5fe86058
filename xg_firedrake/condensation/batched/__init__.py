"""The twin of `slate.py` that needs no form compiler."""
