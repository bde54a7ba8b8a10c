"""The checks of `orbnav doctor`."""
