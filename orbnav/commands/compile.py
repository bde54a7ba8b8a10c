"""`orbnav compile`: compile the kernels now, so that the first run does not have to."""

import time


def compile() -> None:
    """Compile and cache the kernels, by running the receivers and the navfilter on a short simulation.

    Run it after installing or upgrading, on the computer and as the user that will run orbnav.
    """
    from orbnav.warm_up import rehearse_navfilter, rehearse_receiver

    for name, rehearse in (("receiver", rehearse_receiver), ("navfilter", rehearse_navfilter)):
        started_s = time.monotonic()
        rehearse()
        print(f"The {name}'s kernels are ready ({time.monotonic() - started_s:.0f} s).", flush=True)
