"""Checking for Numba's private parts before anything relies on them."""


def require(owner: object, *names: str) -> None:
    """Raises `AttributeError` unless a class or module has them all.

    Were a method that we override renamed, Numba would pass ours by without a word. And with a
    warm cache, one that we call would not be missed until some kernel has to be compiled.
    """
    for name in names:
        getattr(owner, name)
