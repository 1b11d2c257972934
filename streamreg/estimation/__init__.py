"""Given data: EM, variational inference, Gibbs sampling, spectral estimates and selection."""
