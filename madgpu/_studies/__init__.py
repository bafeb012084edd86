"""Work built on simulations: checks, and the reproduction of the paper."""
