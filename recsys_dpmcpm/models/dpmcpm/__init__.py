"""The Dirichlet-process latent class models, DPMCPM and DPMPM."""
