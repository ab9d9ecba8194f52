"""What the Dirichlet-process class models share: their base class, burn-in and posterior."""
