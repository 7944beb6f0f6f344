"""The result folder: write it, read it back, compare two."""
