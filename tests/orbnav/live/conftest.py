from tests.radios_support import network, player  # noqa: F401
