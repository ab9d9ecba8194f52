"""Classes (clusters) of users: fitting them by taste, choices or answers, and showing them."""
