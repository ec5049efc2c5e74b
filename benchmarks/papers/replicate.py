"""Rerun the papers' simulation tables, and write ours beside the printed values.

python benchmarks/papers/replicate.py [TABLE[=REPLICATIONS] ...] [--keep FOLDER] [--page FILE]
"""

import argparse
import tempfile
from pathlib import Path

import joblib
import pandas as pd
from comparison import section
from tables import TABLES

import penalized as pz

BATCH = 5
MARK = "<!-- What follows is written by benchmarks/papers/replicate.py. -->\n"


def batch_file(folder, name, index, batch):
    return Path(folder) / f"{name}_{index}_{batch}.csv"


def run_batch(folder, name, index, batch, count):
    """Each batch has its own seed and its own file, so a long run can be stopped and resumed."""
    file, table = batch_file(folder, name, index, batch), TABLES[name]
    if file.exists() and pd.read_csv(file)["replication"].nunique() >= count:
        return
    scenario = list(table.scenarios.values())[index]
    runs = pz.study(
        table.methods(scenario),
        scenario,
        count,
        validation_rows=scenario.n // 2 if table.half_size_validation else None,
        random_state=1000 * index + batch,
        n_jobs=1,
        **table.settings,
    ).runs
    runs.to_csv(unfinished := file.with_suffix(".part"), index=False)
    unfinished.replace(file)


def batches(replications):
    return enumerate(min(BATCH, replications - done) for done in range(0, replications, BATCH))


def gather(folder, name, index, replications):
    parts = [
        pd.read_csv(batch_file(folder, name, index, batch)).query(f"replication < {count}")
        for batch, count in batches(replications)
    ]
    return pd.concat(parts).assign(scenario=index)


def replicate(counts, folder, scenarios, jobs):
    indices = {name: range(len(TABLES[name].scenarios))[:scenarios] for name in counts}
    tasks = [
        (name, index, batch, count)
        for name, replications in counts.items()
        for index in indices[name]
        for batch, count in batches(replications)
    ]
    tasks.sort(key=lambda task: task[2] / counts[task[0]])  # all tables advance together
    joblib.Parallel(jobs, verbose=1, batch_size=1)(
        joblib.delayed(run_batch)(folder, *task) for task in tasks
    )
    return "\n".join(
        section(name, count, pd.concat(gather(folder, name, i, count) for i in indices[name]))
        for name, count in counts.items()
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=list(TABLES), help=", ".join(TABLES))
    parser.add_argument("--scenarios", type=int, help="only so many of each table")
    parser.add_argument("--keep", type=Path, help="keep finished batches here, and reuse them")
    parser.add_argument("--page", type=Path, help="a Markdown file whose tables are replaced")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    counts = {}
    for name, _, count in (entry.partition("=") for entry in arguments.tables):
        if name not in TABLES:
            parser.error(f"there is no table {name!r}; choose from {', '.join(TABLES)}")
        counts[name] = int(count or TABLES[name].replications)
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        text = replicate(counts, folder, arguments.scenarios, arguments.jobs)
    if arguments.page:
        introduction = arguments.page.read_text("utf-8").partition(MARK)[0]
        arguments.page.write_text(f"{introduction}{MARK}\n{text}", "utf-8")
    else:
        print(text)


if __name__ == "__main__":
    main()
