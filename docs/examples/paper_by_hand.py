"""The paper's movie study, step by step. Give a file of stars, or nothing for made-up ones."""

import sys

import recsys_dpmcpm as rd

ratings = rd.read_ratings(sys.argv[1]) if sys.argv[1:] else rd.load_dataset("synthetic")

# The paper asks for a user_share of 0.95, which only a very large data set can afford.
# If too little of your data is left, put in the two shares that the error suggests.
dense = rd.dense_subset(ratings, item_share=0.25, user_share=0.5)
liked = rd.binarize(dense, cutoff=4.0)
train, test = rd.mask(liked, fraction=0.4, random_state=0)

# Table 5, for one mask.
dpmcpm = rd.DPMCPM(random_state=0).fit(train)
svd = rd.SurpriseModel("SVD", random_state=0).fit(train)
for name, model in {"DPMCPM": dpmcpm, "SVD": svd}.items():
    print(f"{name} gets {rd.evaluate(model, test)['accuracy']:.1%} of the hidden ratings right.")

# Figure 2, with what sets the classes apart and the course of the chains.
rd.plot_heatmap(dpmcpm, train, truth=liked).savefig("heatmap.png")
rd.plot_profiles(dpmcpm).savefig("profiles.png")
rd.plot_traces(dpmcpm).savefig("traces.png")

# Table 6.
pairs = rd.associations(rd.DPMCPM(random_state=0).fit(liked))
print(pairs[["title_1", "title_2", "p_value", "correlation", "observed"]].head().to_string())
rd.plot_associations(pairs).savefig("associations.png")
print("The pictures are heatmap.png, profiles.png, traces.png and associations.png.")
