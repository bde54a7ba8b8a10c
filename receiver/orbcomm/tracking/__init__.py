"""Following one carrier: its loops, and the observables made from them."""
