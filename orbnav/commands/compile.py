"""`orbnav compile`: compile the kernels now, so that the first run does not have to."""

import time


def compile() -> None:
    """Compile and cache the kernels, by running the receivers and the navfilter on a short simulation.

    Run it after installing or upgrading, on the computer and as the user that will run orbnav.
    """
    from orbnav.warm_up import warm_up_navfilter, warm_up_receiver

    for name, warm_up in (("receiver", warm_up_receiver), ("navfilter", warm_up_navfilter)):
        started_s = time.monotonic()
        warm_up()
        print(f"The {name}'s kernels are ready ({time.monotonic() - started_s:.0f} s).", flush=True)
