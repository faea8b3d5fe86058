"""What is solved: the mesh, the form degree, the load, the boundary conditions and the materials."""
