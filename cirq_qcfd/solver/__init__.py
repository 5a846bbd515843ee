"""The optimiser, time marching and the solution."""
