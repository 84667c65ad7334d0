"""Lowers a process to meshes, operators and simulation code."""
