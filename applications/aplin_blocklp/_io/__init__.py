"""Files: models and decompositions in, tables and pictures out."""
