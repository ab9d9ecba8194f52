"""The results printed in the paper, as (mean, standard deviation). None of them is ours."""

from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.io.movierate_titles import MOVIERATE_TITLES

PublishedTable = dict[str, dict[str, tuple[float, float]]]

TABLE_2: PublishedTable = {
    "mcar": {"dpmcpm": (0.7860, 0.044), "dpmpm": (0.7031, 0.040), "mice": (0.5746, 0.039)},
    "mar": {"dpmcpm": (0.7744, 0.049), "dpmpm": (0.6987, 0.048), "mice": (0.5687, 0.052)},
    "mnar": {"dpmcpm": (0.7684, 0.050), "dpmpm": (0.6811, 0.049), "mice": (0.5752, 0.044)},
}
TABLE_3: PublishedTable = {
    "mcar": {"dpmcpm": (7.5968, 2.216), "dpmpm": (9.2249, 2.656), "mice": (11.8448, 2.088)},
    "mar": {"dpmcpm": (7.8092, 2.366), "dpmpm": (8.8777, 2.279), "mice": (12.1515, 2.487)},
    "mnar": {"dpmcpm": (7.1693, 2.287), "dpmpm": (9.3119, 2.549), "mice": (11.7781, 2.395)},
}
TABLE_4: PublishedTable = {
    "mcar": {"dpmcpm": (0.8527, 0.031), "dpmpm": (0.7527, 0.052), "mice": (0.5644, 0.038)},
    "mar": {"dpmcpm": (0.8699, 0.041), "dpmpm": (0.7832, 0.058), "mice": (0.5054, 0.055)},
    "mnar": {"dpmcpm": (0.7935, 0.060), "dpmpm": (0.6945, 0.072), "mice": (0.5179, 0.041)},
}
TABLE_5: PublishedTable = {
    plan: dict(zip(("dpmcpm", "dpmpm", "mice", "svd"), row, strict=True))
    for plan, row in {
        "cutoff-4.0": ((0.7598, 0.002), (0.6805, 0.003), (0.6859, 0.002), (0.6765, 0.004)),
        "cutoff-3.5": ((0.8158, 0.002), (0.7424, 0.002), (0.7400, 0.002), (0.7413, 0.003)),
        "cutoff-3.0": ((0.9075, 0.001), (0.8602, 0.002), (0.8445, 0.002), (0.8599, 0.002)),
        "five-level": ((0.5480, 0.003), (0.4321, 0.003), (0.4198, 0.002), (0.4449, 0.005)),
    }.items()
}
# Pairs of MovieLens ids with their p-values: the five smallest, then the five largest.
TABLE_6 = {
    (260, 1196): 0.00004,
    (1196, 1210): 0.00023,
    (260, 1210): 0.00069,
    (457, 480): 0.00086,
    (480, 1580): 0.00106,
    **dict.fromkeys([(32, 344), (150, 2959), (296, 648), (296, 780), (377, 2959)], 1.0),
}

FIGURES_PLAN = "cutoff-4.0"  # what we take Figure 2 and Table 6 to show
ROW_NAMES = {name: name.upper() for name in TABLE_2} | {
    "cutoff-4.0": "Binary (cutoff 4.0)",
    "cutoff-3.5": "Binary (cutoff 3.5)",
    "cutoff-3.0": "Binary (cutoff 3.0)",
    "five-level": "Five levels",
}

# The decision rule that each published column matches. For the baselines this is our inference.
PUBLISHED_RULES = {"dpmcpm": "mode", "dpmpm": "draw", "mice": "draw", "svd": "mode"}
# Columns that no run of ours can confirm or refute, each with the reason.
UNSPECIFIED_MODELS = {
    "svd": "The paper does not say which SVD it used, so ours, Surprise's, may be another method."
}


def is_movierate(ratings: Ratings) -> bool:
    """Return whether these are the paper's ratings, loaded by name or built from ml-20m."""
    has_shape = (ratings.n_users, len(ratings)) == (1837, 68861) and len(ratings.levels) == 10
    return has_shape and set(ratings.items) == set(MOVIERATE_TITLES)
