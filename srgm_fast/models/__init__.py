"""The models: a file per model or family, and the catalogue."""
