"""Truth, observables and IQ for the demo, the tests and the studies."""
