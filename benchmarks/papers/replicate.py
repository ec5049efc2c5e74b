"""Rerun the papers' simulations and real-data analyses, and write ours beside the printed values.

python benchmarks/papers/replicate.py [NAME[=REPLICATIONS] ...] [--keep FOLDER] [--page FILE]
"""

import argparse
import tempfile
import warnings
from importlib import import_module
from pathlib import Path

import joblib
import page
import pandas as pd
from comparison import replications_in, section
from tables import TABLES

import penalized as pz

BATCH = 5
#: For each real data set: its title, the module and function, and how many splits or resamples.
ANALYSES = {
    "college": ("VISA Table 4 and Figure 5: college", "college", "analyse", 100),
    "baseball": ("FLASH Figure 5: baseball", "interactions", "baseball", 10),
    "boston": ("FLASH Table 3: Boston", "interactions", "boston", 100),
    "spam": ("Generalized Dantzig Table 2, Figures 2 and 4: spam", "spam", "analyse", 200),
}
COUNTS = {name: table.replications for name, table in TABLES.items()}
COUNTS |= {name: analysis[-1] for name, analysis in ANALYSES.items()}


def contenders(name, index, only):
    table = TABLES[name]
    methods = table.methods(list(table.scenarios.values())[index])
    return {label: method for label, method in methods.items() if not only or label in only}


def run_batch(folder, name, index, batch, count, only):
    """Each batch has its own seed and its own file, so a long run can be stopped and resumed."""
    file = Path(folder) / f"{'_'.join([name, str(index), str(batch), *only])}.csv"
    if not (file.exists() and pd.read_csv(file)["replication"].nunique() >= count):
        table = TABLES[name]
        scenario = list(table.scenarios.values())[index]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # a best value at the edge of a fixed grid
            runs = pz.study(
                contenders(name, index, only),
                scenario,
                count,
                validation_rows=scenario.n // 2 if table.half_size_validation else None,
                random_state=1000 * index + batch,
                n_jobs=1,
                **table.settings,
            ).runs
        runs.to_csv(unfinished := file.with_suffix(".part"), index=False)
        unfinished.replace(file)
    return pd.read_csv(file).query(f"replication < {count}").assign(table=name, scenario=index)


def batches(replications):
    return enumerate(min(BATCH, replications - done) for done in range(0, replications, BATCH))


def simulate(counts, folder, scenarios, only, jobs):
    """The runs of each table."""
    tasks = [
        (name, index, batch, count)
        for name, replications in counts.items()
        for index in range(len(TABLES[name].scenarios))[:scenarios]
        if contenders(name, index, only)
        for batch, count in batches(replications)
    ]
    tasks.sort(key=lambda task: task[2] / counts[task[0]])  # all tables advance together
    parts = joblib.Parallel(jobs, verbose=1, batch_size=1)(
        joblib.delayed(run_batch)(folder, *task, only) for task in tasks
    )
    return pd.concat(parts).groupby("table", sort=False) if parts else []


def analyse(name, count, file):
    """A real data set's section. With a page, its figure goes beside it."""
    _, module, function, _ = ANALYSES[name]
    text, figure = getattr(import_module(module), function)(count)
    if figure and file:
        (file.parent / "images").mkdir(exist_ok=True)
        figure.savefig(file.parent / "images" / f"{name}.png", dpi=90)
        text += f"\n![The paper's figures for the {name} data, redrawn](images/{name}.png)\n"
    return text


def read_counts(parser, entries):
    counts = {}
    for name, _, count in (entry.partition("=") for entry in entries):
        if name not in COUNTS:
            parser.error(f"there is no table {name!r}; choose from {', '.join(COUNTS)}")
        if count and not (count.isdecimal() and int(count) > (name in ANALYSES)):
            parser.error(f"{name} cannot be run {count} times")
        counts[name] = int(count or COUNTS[name])
    return counts


def kept_in_part(parser, arguments, counts):
    """For each table of which only a part is rerun, its section on the page."""
    known = {label for name in counts for label in contenders(name, 0, ())}
    if unknown := set(arguments.methods) - known:
        parser.error(f"these tables have no method {unknown.pop()!r}")
    if not (arguments.page and (arguments.methods or arguments.scenarios)):
        return {}
    sections = page.read(arguments.page)[1]
    kept = {name: sections[title] for name in counts if (title := TABLES[name].title) in sections}
    for name, text in kept.items():
        if replications_in(text) != counts[name]:
            parser.error(f"to join the page's table, a part needs {name}={replications_in(text)}")
    return kept


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=list(COUNTS), help=", ".join(COUNTS))
    parser.add_argument("--scenarios", type=int, help="only so many of each table")
    parser.add_argument("--methods", nargs="+", default=[], help="only these columns")
    parser.add_argument("--keep", type=Path, help="keep finished batches here, and reuse them")
    parser.add_argument("--page", type=Path, help="a Markdown file; what is not rerun stays in it")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    counts = read_counts(parser, arguments.tables)
    simulated = {name: count for name, count in counts.items() if name in TABLES}
    kept = kept_in_part(parser, arguments, simulated)

    def report(title, text):
        if arguments.page:
            page.update(arguments.page, {title: text})
        else:
            print(page.joined({title: text}))

    for name in (name for name in counts if name in ANALYSES):
        report(ANALYSES[name][0], analyse(name, counts[name], arguments.page))
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        only = arguments.methods
        for name, runs in simulate(simulated, folder, arguments.scenarios, only, arguments.jobs):
            report(TABLES[name].title, section(name, counts[name], runs, kept.get(name)))


if __name__ == "__main__":
    main()
