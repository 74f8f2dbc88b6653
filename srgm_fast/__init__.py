"""Batch estimation of software reliability growth models."""
