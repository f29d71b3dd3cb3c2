"""Matrices, stacks of them and subspaces: the linear algebra that the rest builds on."""
