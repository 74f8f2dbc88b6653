"""One module per job: a chunk of histories in, a table out."""
