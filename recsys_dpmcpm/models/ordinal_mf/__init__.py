"""OrdinalMF: Bayesian matrix factorization with an ordered probit link, fitted by MCMC."""
