import pytest

from tests.cli.commands import invoke


@pytest.fixture(scope="session", autouse=True)
def compiled_kernels():
    """On a cold cache, the notice about compiling would land in some test's standard error."""
    assert invoke("demo").exit_code == 0
