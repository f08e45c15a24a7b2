"""Check a training request, prepare its folder and run it."""

import os
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch

from agents.loading import load, model_file
from agents.networks.checkpoint import BEST, CURVE, Checkpoint
from agents.networks.experience import trained_in
from agents.networks.kinds import KINDS
from agents.networks.origin import STARTED_FROM, recorded_start, start_name
from agents.training.datasets import check_dataset
from agents.training.events import EVENT_FILES
from agents.training.evolution import EvolutionStrategy
from agents.training.graph.learner import GraphLearner
from agents.training.imitation import LABELLED, BehaviourCloning, DaggerLearner
from agents.training.recipe_files import load_recipe
from agents.training.recipes import CloningRecipe, DaggerRecipe, EvolutionRecipe, GraphRecipe, Recipe, Sb3Recipe
from agents.training.reinforcement import Sb3Learner
from agents.training.run import LOGS, RESUME, Learner, run
from agents.training.sources import sources_of, with_draws
from experts import needs
from experts.demos import Demonstrations
from experts.jobs import Progress, silent
from experts.runs.episode_store import EpisodeStore
from experts.runs.identity import code_identity, is_blind
from experts.runs.provenance import file_digest
from experts.runs.run_folder import (
    read_record,
    replace_settings,
    run_folder,
)
from pass_env import Control, Family, InputError, Scenario, scenario_of
from pass_env.controls import Raw
from pass_env.envs.stacks import control_of, refuse_wrappers
from pass_env.mobility import model_of
from pass_env.objectives import objective_of
from pass_env.scenario.family import example_of, family_of, on_trace_part, restored_family
from pass_env.scenario.seeds import episode_seeds, whole
from pass_env.scenario.stored import refuse_defused, restored_scenario

# torch's and NumPy's generators, which SB3 draws from, are shared by all threads. So runs in one process take turns.
_ONE_AT_A_TIME = threading.RLock()
AFRESH = "none"  # as `init`


def train(
    method: str,
    out: str | Path,
    env: Any = None,
    *,
    demos: str | Path | Demonstrations | None = None,
    init: str | Path | None = None,
    recipe: str | Path | None = None,
    seed: int = 0,
    resume: bool = False,
    force: bool = False,
    progress: Progress = silent,
    options: Mapping[str, Any] | None = None,
) -> Path:
    """Train an agent. It warns if no checkpoint beats the first evaluation.

    Args:
        method: "gnn", "bc", "dagger", "es", "ppo", "dqn", "sac", "td3" or "ddpg".
        out: The run's folder.
        env: An environment, a family, or a scenario as a preset name, TOML path, dict or `Scenario`. By default the
            scenario is that of `demos`, or of `init`, or the default one. RL takes an environment's control.
            Wrappers are refused.
        demos: What `collect` returned, or its folder. "bc" needs one; "dagger" and "gnn" may learn from one.
        init: An agent to start from, such as "pretrained:gnn". Without one, or with "none", it starts from nothing.
        recipe: A shipped recipe's name or a TOML file, laid over the method's own.
        seed: Decides the network and the training episodes.
        resume: Whether to continue the run in `out`.
        force: Whether to replace another run's results in `out`.
        progress: Called with a stage's name, the steps done and the total.
        options: Keys that replace the recipe's, such as `steps` or `sb3.gamma`.

    Returns:
        The run's folder, which `agents.load` and `compare` take.
    """
    out = Path(out)
    seed = whole(seed, "The seed")
    demos = demos.path if isinstance(demos, Demonstrations) else demos
    for name, path in {"demos": demos, "init": init, "recipe": recipe}.items():
        if not isinstance(path, str | os.PathLike | None):
            raise InputError(f"train takes {name} as a path or name, not a {type(path).__name__}.")
    if resume and force:
        raise InputError("--resume continues a run and --force replaces it; pass only one.")
    is_resumed = resume and read_record(out) is not None
    refuse_wrappers(env, "train", "Train on that environment with SB3 itself, and give the model to compare.")
    init = None if str(init) == AFRESH else init
    recipe = recipe or ("ppo_finetune" if init and method == "ppo" else None)
    control = _chosen_control(env)
    if method == "gnn" and not recipe and (demos or "expert" in (options or {})):
        recipe = "gnn_imitation"
    if init and (idle := {"net_arch", "activation"} & set(options or {})) and not resume:
        raise InputError(f"{min(idle)} has no effect with --init, which brings its own network.")
    data = Demonstrations(demos) if demos else None
    start = _load_start(Path(init)) if init else None
    family = stored_family(demos, init) if env is None else family_of(env)
    family = family and on_trace_part(family, "training")
    given = family.base if family else stored_scenario(demos, init) if env is None else scenario_of(env)
    refuse_defused((family or given).stored())
    scenario = on_trace_part(given, "training")
    model_of(scenario)  # which refuses a mobility that cannot be played
    objective_of(scenario).check(scenario)
    if data:
        check_dataset(data, scenario, reads_graphs=method == "gnn")
    plan = load_recipe(method, recipe, options, control, scenario)
    if isinstance(plan, GraphRecipe):
        if plan.tasks and env is not None:
            raise InputError("This recipe names its own tasks, so it takes no scenario or family.")
        family = None if plan.tasks else family
        if start and "network" not in (options or {}):
            plan = plan.model_copy(update={"network": start.about["kind"]})
    sources = sources_of(plan, scenario, family)
    scenario = example_of(sources[-1]) if getattr(plan, "tasks", None) else scenario
    settings = {
        "scenario": scenario.stored(),
        **({"family": family.stored()} if family else {}),
        "recipe": plan.model_dump(exclude_defaults=True),
        **code_identity(scenario),
        "seed": seed,
        "first_training_seed": episode_seeds("training", seed, 1)[0],
        "first_validation_seed": episode_seeds("validation", seed, plan.eval_episodes)[0],
        "demos": data and {"expert": data.about["expert"], "first_seed": data.about["seeds"][0], "episodes": len(data)},
        "init_sha256": init and file_digest(model_file(Path(init))),
    }
    frames = start.about.get("training_frames") if start else 0
    frames = None if frames is None else frames + (data.dataset.total_steps if data else 0)
    plan = with_draws(plan, family, seed)
    with _ONE_AT_A_TIME, _torch_set_for(plan):
        torch.manual_seed(seed)
        learner = _make_learner(plan, scenario, sources, seed, data, start, out)
        with _training_folder(out, settings, resume, force):
            if is_resumed and is_blind(settings):
                warnings.warn(
                    "Your function reads something that cannot be digested, so an edit of that since this run "
                    "began would go unnoticed.",
                    stacklevel=2,
                )
            run(learner, plan, scenario, seed, out, progress, sources, _earlier_header(init, start, data), frames)
    if not Checkpoint.load(out).about.get("steps"):
        warnings.warn(_unimproved_message(plan, learner, out, bool(init)), stacklevel=2)
    return out


@contextmanager
def _torch_set_for(plan: Recipe) -> Iterator[None]:
    """Change torch's settings for the time of a run."""
    threads = torch.get_num_threads()
    precision = torch.get_float32_matmul_precision()
    # Networks this small gain nothing from more, and one thread makes a run the same on any core count.
    torch.set_num_threads(1)
    torch.set_float32_matmul_precision(getattr(plan, "matmul_precision", precision))
    try:
        yield
    finally:
        torch.set_num_threads(threads)
        torch.set_float32_matmul_precision(precision)


def _earlier_header(init: str | Path | None, start: Checkpoint | None, demos: Demonstrations | None) -> dict[str, Any]:
    """Return what the first weights and any demonstrations bring to a checkpoint's header."""
    header: dict[str, Any] = {}
    if init and start:
        chain = start.about.get(STARTED_FROM) or recorded_start(model_file(Path(init)).parent)
        header = start.about | {STARTED_FROM: [*chain, start_name(init)]}
    if demos and demos.scenario.trace and demos.scenario.trace_part != "training":
        header["scenarios"] = [scenario.stored() for scenario in (*trained_in(header), demos.scenario)]
    return header


def _chosen_control(env: Any) -> type[Control] | None:
    """Return the control that an environment was asked for. The raw one is only a default, unless it was named."""
    named = "control" in getattr(getattr(getattr(env, "unwrapped", None), "spec", None), "kwargs", {})
    return control if (control := control_of(env)) is not Raw or named else None


def _unimproved_message(plan: Recipe, learner: Learner, out: Path, has_init: bool) -> str:
    """Return the warning for a run whose first checkpoint stayed its best."""
    starts = getattr(getattr(learner, "model", None), "learning_starts", 0)
    cause = "No checkpoint scored better than the first evaluation"
    if plan.steps <= starts:
        cause = f"steps = {plan.steps} does not pass sb3.learning_starts = {starts}, so nothing was learned"
    held = "the agent that it started from" if has_init else "the untrained network"
    return f"{cause}, and {out / BEST} is {held}. Train for more steps."


def _load_start(path: Path) -> Checkpoint:
    """Return the checkpoint that `init` names, if some method can go on from it."""
    checkpoint = Checkpoint.load(model_file(path))
    trainable = ["scorer", *(name for name, kind in KINDS.items() if kind.network)]
    if checkpoint.about.get("kind") not in trainable:
        raise InputError(
            f"--init needs an agent from `train bc` or `train dagger`, or a gnn, and {path} is not one. "
            "`train gnn` can imitate any agent as its --expert."
        )
    if not KINDS[checkpoint.about["kind"]].network:  # a graph network's stored objective may be unknown here
        load(path)
    return checkpoint


def _trusts_nothing(reference: str) -> bool:
    return False


def _stored_header(demos: str | Path | None, init: str | Path | None) -> Mapping[str, Any]:
    return Demonstrations(demos).about if demos else _load_start(Path(init)).about if init else {}


def stored_scenario(demos: str | Path | None, init: str | Path | None) -> Scenario:
    """Return the scenario of a dataset, or else of an agent, or else the default. No code that it names can run."""
    return restored_scenario(_stored_header(demos, init).get("scenario", {}), _trusts_nothing)


def stored_family(demos: str | Path | None, init: str | Path | None) -> Family | None:
    """Return the family of a dataset, or else of an agent that trained on just one. No code that it names can run."""
    stored = _stored_header(demos, init).get("family")
    return restored_family(stored, _trusts_nothing) if stored else None


def _make_learner(
    plan: Recipe,
    scenario: Scenario,
    sources: list[Scenario | Family],
    seed: int,
    demos: Demonstrations | None,
    init: Checkpoint | None,
    out: Path,
) -> Learner:
    """Return the learner for a recipe, or refuse demonstrations or a start that it cannot use."""
    if isinstance(plan, GraphRecipe):
        if init and (init.about["kind"] != plan.network or not KINDS[plan.network].network):
            raise InputError(f"--init is a {init.about['kind']}, which `train gnn` can take only as its --expert.")
        return GraphLearner(plan, sources, seed, demos, init)
    if demos and not isinstance(plan, CloningRecipe):
        raise InputError(f"`train {plan.method}` reads no demonstrations. Clone first, then pass that run as --init.")
    if init and init.about["kind"] != "scorer":
        raise InputError(f"--init is a {init.about['kind']}, which only `train gnn` goes on from.")
    if isinstance(plan, EvolutionRecipe) or (init and isinstance(plan, Sb3Recipe)):
        who = f"`train {plan.method}`" + " with --init" * isinstance(plan, Sb3Recipe)
        needs.require(scenario, who, needs.ONLY_A_VALUE, advice="Use bc, dagger, or RL from the start.")
    if isinstance(plan, EvolutionRecipe):
        if not init:
            raise InputError("`train es` needs --init, an agent from `train bc` or `train dagger`.")
        return EvolutionStrategy(plan, scenario, seed, init)
    if isinstance(plan, Sb3Recipe):
        return Sb3Learner(plan, scenario, seed, init, family_of(sources[0]))
    if isinstance(plan, DaggerRecipe):
        return DaggerLearner(plan, scenario, seed, demos, init, out)
    if not demos:
        raise InputError("`train bc` needs --demos, a folder written by `pass-gym collect`.")
    assert isinstance(plan, CloningRecipe)
    return BehaviourCloning(plan, scenario, seed, demos, init)


@contextmanager
def _training_folder(out: Path, settings: dict[str, Any], resume: bool, force: bool) -> Iterator[None]:
    """Hold the run's folder. To be resumed, all but the number of steps must match, so that a run can be extended."""
    record = read_record(out) or {}
    is_training_run = record.get("command") == "train"
    compared = settings
    if resume and is_training_run:
        compared = settings | {"recipe": settings["recipe"] | {"steps": record["settings"]["recipe"]["steps"]}}
    logs = (out / LOGS).glob(EVENT_FILES) if is_training_run else ()
    leftovers = [*logs, *EpisodeStore(out / LABELLED).files()]
    with run_folder(out, "train", compared, (BEST, CURVE, RESUME), force, leftovers) as is_continued:
        if is_continued and not resume:
            raise InputError(f"{out} already holds this run. Pass --resume to continue it, or --force to start again.")
        if is_continued:
            replace_settings(out, record, settings)
        yield
