"""`fpf-attitude study`: the paper's Monte Carlo study."""

from __future__ import annotations

import json
from pathlib import Path

import click
from tqdm import tqdm

from fpf_attitude.cli.common import PATH
from fpf_attitude.cli.pictures import check_picture
from fpf_attitude.recordings.writers.atomic import atomic_output, real_path
from fpf_attitude.study.monte_carlo import ALL_FILTERS, PAPER_FILTERS, Curve, Study, run_study, to_json
from fpf_attitude.study.problem import SCENARIOS


def _sizes(context: click.Context, parameter: click.Parameter, text: str) -> list[int]:
    try:
        return sorted({int(part) for part in text.split(",")})
    except ValueError:
        raise click.BadParameter(f"give whole numbers, such as 50,200,800, not {text!r}") from None


@click.command("study")
@click.option(
    "-o",
    "--output",
    default="study.png",
    show_default=True,
    type=PATH,
    callback=check_picture,
    help="The figure: .png, .svg or .pdf.",
)
@click.option("--json", "json_path", type=PATH, help="The numbers; by default beside the figure.")
@click.option(
    "--scenario",
    "scenarios",
    multiple=True,
    default=Study.scenarios,
    show_default=True,
    type=click.Choice(list(SCENARIOS)),
    help="Fig. 1(a), Fig. 1(b), or starts drawn uniformly; may be repeated.",
)
@click.option(
    "--filter",
    "filters",
    multiple=True,
    type=click.Choice(ALL_FILTERS),
    help="May be repeated; by default all.",
)
@click.option("--paper", is_flag=True, help="The paper's five filters, exactly as it configures them.")
@click.option(
    "--particles",
    default="200",
    show_default=True,
    metavar="N[,N...]",
    callback=_sizes,
    help="Size of the cloud. Several sizes plot the error against size and against CPU time.",
)
@click.option(
    "--runs",
    default=Study.runs,
    show_default=True,
    type=click.IntRange(1, 100_000),
    help="For each scenario.",
)
@click.option("--seed", default=0, show_default=True, type=click.IntRange(min=0), help="Picks the runs.")
@click.option("--jobs", type=click.IntRange(1, 256), help="Processes to use; by default one for each core.")
def command(
    output: Path,
    json_path: Path | None,
    scenarios: tuple[str, ...],
    filters: tuple[str, ...],
    paper: bool,
    particles: list[int],
    runs: int,
    seed: int,
    jobs: int | None,
) -> None:
    """Reproduce the paper's Monte Carlo study, as a table, a figure and JSON."""
    from fpf_attitude.study.figure import draw_study  # Matplotlib would slow every --help

    json_path = json_path or output.with_suffix(".json")
    if real_path(json_path) == real_path(output):
        raise click.UsageError("--json and --output name the same file.")
    filters = filters or (PAPER_FILTERS if paper else ALL_FILTERS)
    study = Study(list(dict.fromkeys(scenarios)), list(dict.fromkeys(filters)), particles, runs, seed, paper)
    with atomic_output(output) as figure_draft, atomic_output(json_path) as json_draft:
        with tqdm(total=runs * len(study.scenarios), unit="run", disable=None, leave=False) as bar:
            curves = run_study(study, jobs, bar.update)
        draw_study(study, curves).savefig(figure_draft)
        json_draft.write_text(json.dumps(to_json(study, curves)) + "\n")
    for scenario in study.scenarios:
        click.echo(SCENARIOS[scenario].title)
        _print_table([curve for curve in curves if curve.scenario == scenario], runs)
    click.echo(f"Wrote {output} and {json_path}")


def _print_table(curves: list[Curve], runs: int) -> None:
    layout = "{:<22}{:>6}{:>15}{:>9}{:>15}{:>10}".format
    click.echo(layout("filter", "N", "mean RMSE (°)", "ratio", "converged", "µs/step"))
    for curve in curves:
        figures = f"{curve.mean_rmse_deg:.2f}", f"{curve.ratio:.2f}", f"{curve.converged_runs}/{runs}"
        click.echo(layout(curve.filter, curve.particles or "", *figures, f"{curve.us_per_step:.1f}"))
    click.echo()
