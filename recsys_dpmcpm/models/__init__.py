"""Models of ratings, all behind `RatingModel`."""
