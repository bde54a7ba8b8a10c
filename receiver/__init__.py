"""Samples in, observables and packets out."""
