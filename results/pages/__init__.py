"""One module for each paper: its ``fill`` computes and writes a page."""
