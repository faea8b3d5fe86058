"""Runge–Kutta methods for the heat and the wave equation."""
