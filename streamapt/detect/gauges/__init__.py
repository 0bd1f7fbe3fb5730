"""How large and how rare a quantity is, beside what this stream has had before."""
