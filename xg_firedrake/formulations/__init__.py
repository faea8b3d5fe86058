"""The formulations as UFL forms. Nothing here assembles or solves."""
