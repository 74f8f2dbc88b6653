"""Compiled numerics: the compile policy, vector maths, solvers and samplers."""
