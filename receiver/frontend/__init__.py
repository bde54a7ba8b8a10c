"""From the samples of the whole band to its spectra, and from those to narrow channels."""
