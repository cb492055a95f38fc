"""Users' files in, and files for other programs out."""
