"""What the compiler is doing, and what went wrong with its cache, for those who tell the user."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

# Why compiled code could not be stored. The process runs on, and the next one compiles again.
cache_errors: list[Exception] = []


def on_compiling(
    started: Callable[[], None], ended: Callable[[], None]
) -> AbstractContextManager[object]:
    """Within the block, call back around each function that is compiled rather than loaded.

    Callees compile inside their callers, so the calls nest. A Numba without events makes none.
    """
    try:
        from numba.core import event

        class Listener(event.Listener):
            def on_start(self, _: object) -> None:
                started()

            def on_end(self, _: object) -> None:
                ended()

        return event.install_listener("numba:compile", Listener())
    except (ImportError, AttributeError, TypeError):
        return nullcontext()
