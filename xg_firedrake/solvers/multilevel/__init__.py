"""The iterative solver on the conforming complex, for `AFW` and for the hybridization in its continuous traces."""
