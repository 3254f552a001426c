"""The tuning parameters of the search. They affect its speed, and never the validity of a result."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TaskSize:
    """The size of a task: large enough to amortise its overhead, small enough to stay best-first."""

    start_nodes: int  # maximum number of open nodes that a best-first task starts from
    lp_solves: int  # LP solves after which a best-first task starts no new dive
    work_limit: float = 0.1  # work units
    tree_nodes: int = 1_000_000


@dataclass(frozen=True)
class PassGrowth:
    """Controls the ratio between the node counts of consecutive passes of iterative deepening."""

    target: float = 6.0
    maximum: float = 20.0  # A pass that exceeds this ratio lowers its cutoff.
    final_maximum: float = 60.0  # replaces `maximum` for the pass that would complete the proof
    min_nodes: int = 100  # minimum node count of the previous pass in those ratios
    min_step: float = 0.002  # minimum increase of the cutoff, relative to the bound


@dataclass(frozen=True)
class SearchParameters:
    """Tuning parameters. Tests pass an instance as the undocumented solver option `parameters`.

    A name that ends in `_work` is in work units, each of which takes about one second.
    """

    # Time limits and progress

    min_deadline_variables: int = 20_000
    """A model with fewer variables is compiled even after the time limit, so that a checkpoint or a warm
    start is still read."""
    compile_grace_seconds: float = 1.5
    """Time after the time limit at which the compilation of a larger model is aborted."""
    task_grace_seconds: float = 0.4
    """Time after the time limit at which running tasks are stopped, which may discard their bounds."""
    progress_seconds: float = 0.2
    """Interval between "progress" events."""

    # Best-first search

    task_size: TaskSize | None = None
    """If given, it overrides the executor's task size."""
    subtree_work_factor: float = 5.0
    """A task is normally limited by its LP count. With slow LPs, it stops at this multiple of its work
    limit."""
    dive_gap_fraction: float = 0.3
    """A dive continues while its bound exceeds the best bound by at most this fraction of the gap."""
    max_dive_lp_solves: int = 1000
    """LP solves by which a dive may exceed the task's limit."""
    max_warm_start_nodes: int = 200_000
    """With more open nodes, new nodes drop their warm starts to save memory."""
    max_warm_start_bytes: float = 2e9
    """Total size of the nodes' cuts above which new nodes drop their warm starts. A shared cut is counted
    once for each node, so the memory in use is smaller."""

    # Choice of the relaxation

    use_area_relaxation: bool | None = None
    """Whether to use `AreaRelaxation` where it is valid. If None, the size of its LP decides."""
    max_groups_without_forces: int = 24
    """With more groups, work cuts need too many rounds to replace the rows of equilibrium."""
    min_forces_per_group_for_benders: int = 20
    """With this many forces (members × cases) per group, Benders cuts replace the forces of the LP."""
    max_invariant_fill: float = 5.0
    """Force invariants replace equilibrium in an LP if they have at most this multiple of its nonzeros."""

    # Node processing

    handler_rounds: int = 3
    """Separation rounds of the constraint handlers at a node."""
    root_handler_rounds: int = 50
    """Separation rounds of the constraint handlers at the root of the plastic relaxation."""
    plastic_rounds: int = 30
    """Separation rounds of compliance tangents or Benders cuts at a node."""
    local_cut_rounds: int = 20
    """Separation rounds of the cuts for nonconvex limits, which are valid only within their node."""
    max_enforcement_rounds: int = 200
    """Enforcement rounds at a node. Cuts on continuous areas may converge only asymptotically."""
    cut_gap_fraction: float = 0.03
    """Minimum relative violation of a cut, as a fraction of the node's relative gap."""
    nlp_visit_counts: tuple[int, ...] = (3, 30, 300, 3000)
    """The visits to a layout at which its NLP is solved again. One local solve may miss the optimum."""
    rounding_interval: int = 16
    """Nodes per rounding of a fractional solution, which costs as much as an LP and seldom succeeds."""
    min_elastic_gain: float = 0.005
    """Relative gain in the root bound above which the elastic relaxation replaces the plastic one."""
    min_elastic_gain_over_compliance: float = 0.05
    """Replaces `min_elastic_gain` if the plastic relaxation has compliance tangents. That relaxation is about
    five times faster than the elastic one."""
    max_elastic_trial_forces: int = 500
    """With compliance tangents and more member forces than this, the elastic root is not tried."""
    max_depth: int = 1000
    """Maximum depth, beyond one level for each integer column. It ends branching on an unbounded integer."""

    # Scheduling of the heuristics

    small_problem_columns: int = 1500
    """A problem with fewer columns may be solved in seconds, so its tree search precedes the heuristics."""
    heuristic_ramp_work: float = 12.0
    """Tree work after which the heuristics of a small problem reach their full share."""
    min_heuristic_share: float = 0.01
    max_heuristic_share: float = 0.7
    """Range of the heuristics' fraction of all work."""
    max_proof_delay: float = 0.02
    """The heuristics get their minimum share once they have used this fraction of the predicted tree work."""
    near_proof_factor: float = 30.0
    """If the predicted tree work is below this multiple of the work so far, unsuccessful heuristics lose
    their share faster."""
    min_improvement: float = 5e-4
    """Relative decrease of the objective that counts as a success of a heuristic."""

    # Effort of the heuristics

    growth_iterations: int = 60
    """Analyses of the ground structure for each layout that is grown."""
    restart_layout_count: int = 4
    """Layouts that are grown at a restart. The run starts from the best."""
    annealing_moves_per_group: int = 25
    """The length of a run, for each group of its initial layout."""
    tabu_steps_per_member: tuple[int, ...] = (3, 6, 12, 20)
    """The lengths of successive runs of the tabu search, for each member of the initial layout."""
    section_milp_iterations: int = 5
    """The maximum number of MILPs for one layout."""
    sequential_lp_iterations: int = 80
    """The maximum number of LPs for one layout, under limits that its NLP cannot express."""

    # Scheduling of the secondary searches, such as the native search

    min_trial_work: float = 0.1
    """Work that a new search gets with top priority, even if its bound is behind."""
    max_trial_work: float = 0.7
    """Work that a new search gets with top priority if its bound is ahead."""
    post_trial_heuristic_work: float = 0.35
    """Work for the heuristics after a successful trial. A good incumbent shortens the passes that follow."""
    min_search_share: float = 0.02
    """Fraction of the tree work for a search whose bound is behind."""
    stall_slope_ratio: float = 0.2
    """A search has stalled if the slope of its bound is below this fraction of its competitor's."""
    slope_window: float = 3.0
    """Range of ln(work) over which those slopes are measured."""
    min_exclusive_work: float = 2.0
    max_exclusive_work: float = 20.0
    """Range of the work that a leading search gets after its trial, before the best-first search gets a task.
    It grows with the square of the column count, as does the best-first root, which cannot be interrupted."""
    fallback_history_tasks: int = 5
    """Number of recent tasks over which a search's ratio of Python fallback work is measured."""
    min_fallback_work_per_member: float = 0.005
    """Minimum fallback work, for each member, before the fallback ratio is used."""
    worker_process_delay_work: float = 4.0
    """Work of a leading native search after which worker processes are started."""

    # Native search

    native_compile_work: float = 1.0
    """Work after which the native code is compiled in the background, if it is not cached."""
    native_delay_work: float = 10.0
    """Work before the native search starts on a problem with at most `max_delayed_groups` optional groups."""
    max_delayed_groups: int = 25
    """With so few optional groups compatibility usually governs, and the native search seldom gains."""
    native_setup_seconds: float = 1.0
    """Minimum remaining time to start the native search, whose setup cannot be interrupted."""
    native_passes: PassGrowth = PassGrowth()
    pass_nodes_per_worker: int = 24
    """With fewer waiting nodes for each worker, the tasks of a pass are shortened in proportion."""

    # Interval search

    force_interval_search: bool = False
    """Whether it starts at once and gets all the tree work, wherever it is valid."""
    interval_delay_work: float = 0.3
    """Work before it starts. Its setup takes about as long."""
    min_interval_group_size: float = 1.5
    """It needs this many members for each group, on average. Smaller groups have no force invariants."""
    max_interval_dimension: int = 72
    """The maximum dimension of the forces. The cost of a node grows with its cube."""
    interval_passes: PassGrowth = PassGrowth(
        target=4, maximum=10, final_maximum=30, min_nodes=6, min_step=0.01
    )
    initial_suffix_work: float = 0.2
    """Work after which the first sweep moves to the next suffix."""
    whole_problem_work_factor: float = 6.0
    """Factor on that limit for the whole problem."""
    suffix_work_growth: float = 3.0
    """Factor on that limit in each later sweep."""

    # Case generation

    min_case_generation_nonzeros: int = 500_000
    """Case generation applies to problems with more matrix coefficients than this."""
    initial_case_count: int = 3
    """Load cases in the first round."""
    initial_round_work: float = 0.1
    """Work between the first two checks of whether a round should end."""
    round_work_growth: float = 4.0
    """Factor on that interval after each check that finds no violated case."""

    # Moving nodes

    shape_default_work: float = 60.0
    """The planned work, if there is no time limit."""
    shape_first_search_share: float = 0.15
    """The share of the planned work for the search at the original coordinates."""
    shape_search_time_factor: float = 1.3
    """Under a time limit, a search that has a design ends after this multiple of its share of the seconds,
    since work units may underestimate its time several times over."""
    shape_stall_restarts: int = 8
    """Restarts end after this many in a row without a significant improvement."""
    shape_stall_share: float = 0.1
    """Restarts also end after this share of the planned work without a significant improvement."""

    # Worker processes

    worker_start_seconds: float = 0.1
    """Interval between the starts of worker processes, so that a short search starts few or none."""
    worker_busy_seconds: float = 3.0
    """Time after a solve at which a worker process that is still starting or running a task is killed."""
    worker_idle_seconds: float = 60.0
    """Time after a solve at which a worker process is killed, unless another solve has reused it."""


DEFAULT_PARAMETERS = SearchParameters()
