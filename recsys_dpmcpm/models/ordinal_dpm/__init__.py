"""An ordinal factor model whose users share their factors within Dirichlet-process classes."""
