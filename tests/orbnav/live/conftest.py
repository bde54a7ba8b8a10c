from tests.radios_support import network, player, step_clock  # noqa: F401
