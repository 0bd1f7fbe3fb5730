"""When a key or one of its features is overdue."""
