"""The papers' studies. Each module here offers a `STUDY`, which `orbnav reproduce` knows by its name."""
