"""Mathematics that knows no estimator by name: weights, quadratures and histograms."""
