"""The commands. Each imports what it needs when it runs, which keeps `--help` quick."""

import inspect
import io
import shlex
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from pass_cli.inspecting import list_shipped, print_readings, trace
from pass_cli.options import (
    Config,
    Drops,
    DropsOffset,
    Episodes,
    FamilyName,
    Force,
    Jobs,
    Out,
    OwnOut,
    Scheduler,
    Seed,
    Sets,
    SomeEpisodes,
    counts_from,
    drops_from,
    folder_for,
    scenario_from,
    source_from,
    workers_from,
)

app = typer.Typer(
    help="Optimizers and learning agents for pinching-antenna systems.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"pass-gym {version('pass-gym')}")
        raise typer.Exit


@app.callback()
def _before(
    version: Annotated[
        bool, Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    print_readings()
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"


def _with_bars(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    from pass_cli.printing import progress_bars

    with progress_bars() as progress:
        return function(*arguments, **keywords, progress=progress)


@app.command()
def demo(
    config: Config = None, sets: Sets = None, seed: Seed = 0, out: Out = Path("runs/demo"), force: Force = False
) -> None:
    """Collect, train and compare in a few minutes."""
    from agents.comparison import Comparison
    from pass_cli.demo import TRAVEL, demo
    from pass_cli.printing import print_comparison

    scenario = scenario_from(config, sets)
    comparison = _with_bars(demo, out, scenario, seed, force)
    if scenario == scenario_from(None, None):
        print("In the corridor, moves pay in later frames. search sees only one, and the agent has learned to travel:")
        print_comparison(Comparison.load(out / TRAVEL))
        print("\nIn the default scenario, each frame stands alone, and the agents can at best match search:")
    print_comparison(comparison)


@app.command()
def solve(
    expert: Annotated[
        str | None,
        Option(help="An expert, with any options: admm:variant=printed.  [default: admm if it can, or search]"),
    ] = None,
    users: Annotated[str | None, Option(help="A file with x and y columns, or 'x,y;x,y;...'. Default: drawn.")] = None,
    drops: Drops = None,
    drops_offset_m: DropsOffset = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    config: Config = None,
    sets: Sets = None,
    seed: Seed = 0,
    out: OwnOut = None,
    force: Force = False,
) -> None:
    """Solve one frame from the preinstalled positions, and plot the convergence. Or solve many --drops."""
    scenario = scenario_from(config, sets)
    expert = expert or _usual_optimizer(scenario)
    if drops or drops_offset_m or jobs != 1 or scheduler:
        out = out or folder_for("solve", expert, drops, drops_offset_m, config, sets, seed)
        run = {"seed": seed, "workers": workers_from(jobs, scheduler), "force": force} | drops_from(
            drops, drops_offset_m
        )
        return _solve_drops(expert, users, out, scenario, run)
    import experts
    from experts.base import walk_of
    from experts.runs.identity import code_identity
    from experts.runs.run_folder import run_folder
    from experts.runs.solution_files import OUTPUTS, PLOT, write_solution
    from pass_cli.printing import print_solution
    from pass_env.envs.single import PassEnv
    from pass_env.files.positions import given_positions
    from pass_env.frames.frame import Frame, preinstalled
    from pass_env.objectives.registry import objective_of

    solver = experts.make(expert, scenario)
    if users:
        frame = Frame(given_positions(users, scenario), preinstalled(scenario))
    else:
        (env := PassEnv(scenario)).reset(seed=seed)
        frame = env.true_frame()
    xy = frame.users_xy_m
    settings = {"scenario": scenario.stored(), "expert": expert, "seed": seed, "users": xy.tolist()}
    out = out or folder_for("solve", settings)
    settings |= code_identity(scenario)
    # A registered expert may override `solve` without `seed`, which only errors and scatter need.
    seeded: dict[str, Any] = {"seed": seed} if "seed" in inspect.signature(solver.solve).parameters else {}
    with run_folder(out, "solve", settings, OUTPUTS, force):
        solution = solver.solve(xy, **seeded, **walk_of(solver, frame))
        write_solution(out, expert, xy, solution, objective_of(scenario))
    print_solution(xy, solution, objective_of(scenario))
    print(f"Convergence: {(out / PLOT).absolute()}")


def _usual_optimizer(scenario: Any) -> str:
    from experts import needs

    return "admm" if needs.meets(scenario, *needs.OF_OPTIMIZER["admm"]) else "search"


def _solve_drops(expert: str, users: str | None, out: Path, scenario: Any, run: dict[str, Any]) -> None:
    import experts
    from pass_cli.printing import print_drops
    from pass_env import InputError

    if users or run["drops"] is None:
        raise InputError("--users gives one frame. --drops gives many, and --jobs and --drops-offset-m go with that.")
    arrays = _with_bars(experts.solve, _policy(expert, scenario), out, scenario, **run)
    print_drops(scenario, arrays["claimed"], arrays["outage"])
    print(f"Solutions: {', '.join(str(file.absolute()) for file in sorted(out.glob('solutions.*')))}")


def _policy(expert: str, source: Any) -> Any:
    """Return an expert's name as it is, or the agent that it names."""
    import agents
    import experts
    from agents.evaluation.policies import TRUSTED

    name = expert.partition(":")[0]
    is_agent = name not in experts.names() and (name == "pretrained" or Path(name).exists())
    return agents.load(expert.replace(TRUSTED, ""), source, trust=TRUSTED in expert) if is_agent else expert


@app.command()
def collect(
    expert: Annotated[str, Option(help="An expert with any options (search:effort=4), or an agent.")] = "search",
    episodes: Episodes = 200,
    config: Config = None,
    family: FamilyName = None,
    sets: Sets = None,
    seed: Seed = 0,
    out: Out = Path("runs/demos"),
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    force: Force = False,
) -> None:
    """Record an expert's demonstrations as a Minari dataset."""
    from experts.collect import collect

    scenario = source_from(config, family, sets)
    demos = _with_bars(
        collect,
        _policy(expert, scenario),
        scenario,
        out,
        episodes,
        seed,
        workers_from(jobs, scheduler),
        force,
    )
    print(f"{len(demos)} episodes: the Minari dataset {demos.dataset.id} under MINARI_DATASETS_PATH={out.absolute()}")


@app.command()
def train(
    method: Annotated[str, Argument(help="gnn, ppo, dqn, sac, td3, ddpg, bc, dagger or es.")],
    demos: Annotated[Path | None, Option(help="A folder from `collect`; bc needs one, dagger and gnn may.")] = None,
    expert: Annotated[str | None, Option(help="The expert that labels frames for dagger or gnn.")] = None,
    init: Annotated[Path | None, Option(help="An agent to go on from, such as pretrained:gnn.")] = None,
    recipe: Annotated[str | None, Option(help="A recipe's name or a TOML file, laid over the method's own.")] = None,
    control: Annotated[str | None, Option(help="The control that SB3's methods learn on, such as team.")] = None,
    steps: Annotated[int | None, Option(help="Gradient steps for imitation, environment steps for RL.")] = None,
    option: Annotated[list[str] | None, Option(metavar="KEY=VALUE", help="Override a recipe key. Repeatable.")] = None,
    config: Config = None,
    family: FamilyName = None,
    sets: Sets = None,
    seed: Seed = 0,
    out: Annotated[Path | None, Option(help="Folder for the run.  [default: runs/METHOD]")] = None,
    resume: Annotated[bool, Option("--resume", help="Continue the run in --out.")] = False,
    force: Force = False,
) -> None:
    """Train an agent. The scenario defaults to that of --demos or --init."""
    from agents.networks.checkpoint import Checkpoint
    from agents.training import train
    from agents.training.start import AFRESH, stored_family, stored_scenario
    from pass_env.objectives import declared_in
    from pass_env.scenario.config import parse_assignments
    from pass_env.scenario.family import example_of

    given = {"steps": steps, "expert": expert, "control": control}
    options = parse_assignments(option or []) | {k: v for k, v in given.items() if v is not None}
    start = None if str(init) == AFRESH else init
    stored = None if config or family else stored_family(demos, start) or stored_scenario(demos, start)
    scenario = source_from(config or stored, family, sets)
    out = out or Path("runs") / method
    inputs = {"demos": demos, "init": init, "recipe": recipe, "options": options}
    _with_bars(
        train,
        method,
        out,
        scenario if config or family or sets else None,
        **inputs,
        seed=seed,
        resume=resume,
        force=force,
    )
    unimproved = f"{'initial' if start else 'untrained'} network, which no checkpoint beat,"
    what = "best checkpoint" if Checkpoint.load(out).about.get("steps") else unimproved
    rival = "planner" if declared_in(example_of(scenario)).state.size else "search"  # which sees no state's worth
    where = ["--config", config] * bool(config) + ["--family", family] * bool(family)
    where += [word for assignment in sets or () for word in ("--set", assignment)]
    print(
        f"The {what} is in {out}. Score it with: pass-gym compare {rival} {out} {shlex.join(map(str, where))}".strip()
    )


@app.command()
def compare(
    policies: Annotated[
        list[str],
        Argument(help="Experts, runs, pretrained:NAME, SB3 zips, file.py:Policy, solutions files, mimo or bound."),
    ],
    episodes: SomeEpisodes = None,
    drops: Drops = None,
    drops_offset_m: DropsOffset = None,
    reference: Annotated[str | None, Option(help="The policy to pair with.  [default: search, or the first]")] = None,
    config: Config = None,
    family: FamilyName = None,
    sets: Sets = None,
    seed: Seed = 0,
    out: OwnOut = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    force: Force = False,
) -> None:
    """Play policies on the same seeds or drops, and write a report. NAME=A,B joins training seeds."""
    from agents.comparison import compare
    from pass_cli.printing import print_comparison

    given = filter(None, [drops, drops_offset_m])
    out = out or folder_for(
        "compare", policies, 20 if episodes is None else episodes, family or config, sets, seed, *given
    )
    run = {"episodes": episodes, "seed": seed, "workers": workers_from(jobs, scheduler), "force": force}
    run |= drops_from(drops, drops_offset_m)
    print_comparison(_with_bars(compare, policies, out, source_from(config, family, sets), reference=reference, **run))


@app.command()
def benchmark(
    policies: Annotated[
        list[str] | None,
        Argument(help="As in `compare`; also pretrained, a path with {task} in it, or NAME@TASK=POLICY for one task."),
    ] = None,
    suite: Annotated[str, Option(help="3 or static.")] = "3",
    export: Annotated[Path | None, Option(metavar="FOLDER", help="Write the static tasks' drops and settings.")] = None,
    tasks: Annotated[list[str] | None, Option(metavar="A,B,...", help="Play only these tasks.")] = None,
    episodes: Annotated[int | None, Option(help="For a trial, play only each task's first episodes.")] = None,
    control: Annotated[str, Option(help="The control that a file.py:Policy plays.")] = "raw",
    training_frames: Annotated[
        list[str] | None, Option(metavar="LABEL=N", help="State the frames that an entry trained on. Repeatable.")
    ] = None,
    fresh: Annotated[str | None, Option(metavar="KEY", help="Play other episodes, drawn from this text.")] = None,
    sampled: Annotated[
        list[str] | None, Option(metavar="LABEL", help="This entry samples its actions. Repeatable.")
    ] = None,
    out: OwnOut = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    force: Force = False,
) -> None:
    """Rank policies on a frozen suite of tasks. Suite 3 has another hall in every episode."""
    import agents.benchmark as suites
    from agents.benchmark.results import PLOT
    from agents.benchmark.tables import table_of
    from pass_cli.printing import print_table
    from pass_env import InputError

    names = tasks and [name.strip() for text in tasks for name in text.split(",")]
    version = int(suite) if suite.isdecimal() else suite
    if export:
        if suite != "static" or policies or out or episodes:
            raise InputError("--export goes with --suite static and any --tasks, and with no policy.")
        print(*(path.absolute() for path in suites.export(export, names or None, force)), sep="\n")
        return
    out = out or folder_for(
        "benchmark", policies, version, control, *names or (), *filter(None, [episodes, fresh, sampled])
    )
    run = {"suite": version, "tasks": names or None, "control": control, "workers": workers_from(jobs, scheduler)}
    run |= {"episodes": episodes, "training_frames": counts_from(training_frames), "force": force}
    run |= {"fresh": fresh, "sampled": sampled or False}
    print_table(*table_of(_with_bars(suites.benchmark, policies or [], out, **run).summary))
    print(f"Plot, beside the table and the JSON file: {(out / PLOT).absolute()}")


@app.command()
def study(
    name: Annotated[str | None, Argument(help="A shipped study, such as paper, or a TOML file.")] = None,
    sweep: Annotated[str | None, Option(metavar="FIELD=A,B,...", help="Sweep one scenario field instead.")] = None,
    policy: Annotated[list[str] | None, Option(help="A policy for --sweep, as in `compare`. Repeatable.")] = None,
    quick: Annotated[bool, Option("--quick", help="Use the study's small number of episodes.")] = False,
    episodes: Annotated[int | None, Option(help="Episodes for each point.  [default: the study's]")] = None,
    drops: Drops = None,
    drops_offset_m: DropsOffset = None,
    config: Config = None,
    sets: Sets = None,
    seed: Seed = 0,
    out: OwnOut = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    force: Force = False,
) -> None:
    """Sweep scenario fields over policies; each figure is a PNG, a PDF, a CSV and a LaTeX table."""
    from agents.studies import study
    from agents.studies.spec import one_sweep
    from pass_env import InputError
    from pass_env.scenario.config import scenario_overrides

    if bool(name) == bool(sweep) or (name and policy):
        raise InputError("Name a study, such as paper, or else give --sweep with any --policy.")
    out = out or folder_for(
        "study", name, sweep, policy, quick, episodes, config, sets, seed, *filter(None, [drops, drops_offset_m])
    )
    source = name or one_sweep(str(sweep), policy or ["search"])
    overrides = scenario_overrides(sets or [])
    run = {"episodes": episodes, "seed": seed, "workers": workers_from(jobs, scheduler), "force": force}
    run |= drops_from(drops, drops_offset_m)
    figures = _with_bars(study, source, out, config, overrides=overrides, quick=quick, **run)
    print(*(figure.absolute() for figure in figures), sep="\n")


@app.command()
def render(
    policy: Annotated[str, Argument(help="An expert or agent, as in `compare`.")] = "search",
    config: Config = None,
    sets: Sets = None,
    seed: Seed = 0,
    out: Annotated[Path | None, Option(help="A .gif file, or a folder for episode.gif.")] = None,
    force: Force = False,
) -> None:
    """Draw one episode as a GIF."""
    from agents.evaluation.animation import animate

    out = out or folder_for("render", policy, config, sets, seed)
    path = _with_bars(animate, policy, out, scenario_from(config, sets), seed, force)
    print(path.absolute())


@app.command("compile")
def compile_kernels(jobs: Jobs = -1) -> None:
    """Compile every feature now, so that nothing waits for it later: for container images and clusters."""
    from pass_cli.compiling import compile_all

    _with_bars(compile_all, workers_from(jobs))
    print("Every kernel is compiled for this kind of processor.")


app.command()(trace)
app.command("list")(list_shipped)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a code page may lack a label's letters
    try:
        app(prog_name="pass-gym")
    except (ValueError, OSError) as error:
        from pass_env import InputError

        if not isinstance(error, InputError | OSError):
            raise
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
