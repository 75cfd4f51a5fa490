"""Symplectic integrators: comets under the Galactic tide, and a Hamiltonian of your own."""
