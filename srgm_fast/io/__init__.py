"""Files and tables to histories, and tables to files."""
