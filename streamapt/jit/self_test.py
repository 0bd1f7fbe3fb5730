"""A tiny program that goes through all of `tuned.py`. It is cached, so it costs a start little."""

from streamapt.jit import tuned


def run() -> None:
    """Raises whatever goes wrong in compiling, storing, loading or calling it."""
    if tuned.entry_point(_cube, (1.0,))(3.0) != 27.0:
        raise RuntimeError("compiled code gave a wrong result")


def _product(a: float, b: float) -> float:
    return a * b


def _square(x: float) -> float:
    return _product(x, x)


def _cube(x: float) -> float:
    return _product(x, _square(x))


_product = tuned.routine(_product, inline=True)
_square = tuned.kernel(_square, inline=False)
_cube = tuned.kernel(_cube, inline=False)
