"""Classes of users: finding them by taste or by answers, their tables, and their map."""
