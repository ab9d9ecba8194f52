"""Find classes of users. Give a file of ratings, or nothing to use made-up ones."""

import sys

import recsys_dpmcpm as rd

ratings = rd.read_ratings(sys.argv[1]) if sys.argv[1:] else rd.load_dataset("synthetic")

classes = rd.find_classes(ratings, random_state=0)
print(f"There are {classes.n_classes} classes.")
print(classes.summary().round(2).to_string())
print(classes.labels.head())  # each user's class

# Someone new loves the first item and hates the second. Which class is theirs?
newcomer = {ratings.items[0]: ratings.levels[-1], ratings.items[1]: ratings.levels[0]}
print(classes.assign(newcomer))

classes = classes.rename({1: "The mainstream"})  # every table and picture now uses this name
classes.save("viewers.npz")  # rd.load_classes opens it
rd.plot_classes(classes, title="Our viewers").savefig("viewers.pdf")
rd.write_classes(classes, "viewers")  # the same folder as the command writes
print("The map is viewers.pdf, and the report is viewers/report.html.")
