"""The iterative solvers: smoothing on the faces, over the conforming method or over linear forms."""
