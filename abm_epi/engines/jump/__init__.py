"""Jump processes on counts: the direct method, thinning, tau-leaping and binomial steps, with their vector forms."""
