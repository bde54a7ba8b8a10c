"""Observables and sensors in, solutions out."""
