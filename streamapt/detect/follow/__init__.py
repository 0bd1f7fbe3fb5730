"""One feature away from what should be, until it is back or accepted."""
