"""One cell of text to a number or a time, and what the name above it says."""
