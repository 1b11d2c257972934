"""What variational inference and the Gibbs sampler share."""
