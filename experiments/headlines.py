"""The README's table: our score beside the best rival's, from the leaderboards' tables."""

import pandas as pd

from experiments.leaderboards import OURS
from experiments.support import RESULTS, save_table, table_cells

# The task, the group of boards, the column, and our model, which the column's stars refer to.
HEADLINES = [
    ("Predict ratings", "ratings", "rmse ml-100k", "ordinal-mf"),
    ("Predict ratings", "ratings", "rmse ml-1m", "ordinal-mf"),
    ("Predict future ratings", "future", "rmse ml-100k-future", "ordinal-mf"),
    ("Recommend from a log", "gaps", "ndcg@10 lastfm", "blend"),
    ("Recommend a shop's next week", "repeats", "ndcg@10 online-retail", "blend"),
    ("Recommend the next item", "next-item", "ndcg@10 ml-100k-next", "blend"),
    ("Recommend a session's next click", "sessions", "ndcg@20 diginetica", "blend"),
    ("Recommend for the future", "future", "ndcg@10 ml-100k-future", "blend"),
]


def leaderboard(group: str) -> pd.DataFrame:
    header, _, *rows = table_cells((RESULTS / f"leaderboard-{group}.md").read_text("utf-8"))
    return pd.DataFrame(rows, columns=header).set_index("model")


def headline(task: str, group: str, column: str, ours: str) -> dict[str, str]:
    cells = leaderboard(group)[column]
    scores = cells[cells != "-"].str.split().str[0].astype(float)
    metric, board = column.split()
    rivals = scores.drop([*OURS, "blend"], errors="ignore")
    best = str(rivals.idxmin() if metric == "rmse" else rivals.idxmax())
    star = " *" if cells[best].endswith("*") else ""
    return {
        "task": task,
        "board": board,
        "metric": metric.upper(),
        "ours": f"{ours} {scores[ours]:.3f}",
        "the best rival": f"{best.removesuffix('+would-rate')} {scores[best]:.3f}{star}",
    }


if __name__ == "__main__":
    caption = "Lower RMSE and higher NDCG are better, and a star marks a gap beyond chance"
    save_table("leaderboard-headlines", caption, pd.DataFrame(headline(*row) for row in HEADLINES))
