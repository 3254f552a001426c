import errno
import multiprocessing
import os
import random
import shutil
import signal
import time
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_truss
from pyomo_truss import ProblemError
from pyomo_truss.backends.highs import Highs
from pyomo_truss.io.checkpoint import load_checkpoint, save_checkpoint
from pyomo_truss.model.compile import compiler
from pyomo_truss.model.compile.fingerprint import compute_fingerprint
from pyomo_truss.plugin.checkpointing import Checkpointer
from pyomo_truss.plugin.options import read_options
from pyomo_truss.solver.core.nodes import SearchNode
from pyomo_truss.solver.core.parameters import SearchParameters, TaskSize
from pyomo_truss.solver.search.best_first import BestFirstSearch
from pyomo_truss.solver.search.request import Snapshot
from tests.cli.running import run_command
from tests.plugin.long_searches import (
    FIXTURES,
    OPTIMUM,
    PROBLEM,
    ROOT,
    assert_proved,
    assert_valid,
    build,
    create_slow_lp,
    solve,
    solve_uninterrupted,
)

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "search.checkpoint"


@pytest.fixture
def released_checkpoint(path):
    """A copy of the checkpoint that was released with format 1. Never regenerate the original."""
    return shutil.copyfile(FIXTURES / "search.checkpoint", path)


def load_stored_result(path, model=None, **options):
    """Return the result that the checkpoint holds, without searching further."""
    return solve(model, checkpoint=path, resume=True, node_limit=0, **options)


def test_resume_from_format_1_files_proves_optimum(released_checkpoint):
    result = pyomo_truss.load_result(FIXTURES / "result.json")
    assert_proved(result)
    assert run_command("check", PROBLEM, FIXTURES / "result.json").status == 0

    before = load_stored_result(released_checkpoint)
    assert (before.status, before.stats.tree_nodes) == ("feasible", 100)
    assert_valid(before)
    after = solve(checkpoint=released_checkpoint, resume=True, threads=2)
    assert_proved(after)
    assert after.stats.tree_nodes > 100


def solve_until_killed(path, lp, has_saved):
    def notify_parent(progress):
        if progress.event != "start":
            has_saved.send(True)

    parameters = SearchParameters(task_size=TaskSize(start_nodes=2, lp_solves=5))
    solve(
        checkpoint=path,
        checkpoint_every=1e-6,
        resume=True,
        lp_solver=lp,
        callback=notify_parent,
        parameters=parameters,
    )


@pytest.mark.long
@posix_only
def test_resume_after_kills_at_random_times_proves_optimum(path):
    processes = multiprocessing.get_context("forkserver")
    rng = random.Random(6)
    results = []
    processes.set_forkserver_preload([__name__, "pyomo_truss.plugin.solver", "pyomo_truss.backends.ipopt"])
    for _ in range(6):
        has_saved, child_end = processes.Pipe(duplex=False)
        arguments = path, create_slow_lp(2), child_end
        child = processes.Process(target=solve_until_killed, args=arguments)
        child.start()
        child_end.close()
        has_saved.recv()
        time.sleep(rng.uniform(0, 0.2))
        child.kill()
        child.join()
        results.append(load_stored_result(shutil.copyfile(path, path.with_suffix(".copy"))))
        assert_valid(results[-1])

    assert any(result.status != "optimal" and result.stats.tree_nodes for result in results)
    counts = [result.stats.tree_nodes for result in results]
    assert counts == sorted(counts)
    assert_proved(result := solve(checkpoint=path, resume=True))
    assert result.objective == pytest.approx(solve_uninterrupted().objective, rel=1e-4)


class SignallingLP(Highs):
    """Sends signals to this process in the middle of a task."""

    signals = ()
    countdown = 0

    def solve(self, *arguments):
        SignallingLP.countdown -= 1
        for number in self.signals if self.countdown == 0 else ():
            signal.raise_signal(number)
        return super().solve(*arguments)


@posix_only
@pytest.mark.parametrize("signals", [[signal.SIGTERM], [signal.SIGINT], [signal.SIGINT] * 2], ids=str)
def test_checkpoint_on_signal_includes_nodes_of_running_task(path, signals):
    SignallingLP.signals = signals
    SignallingLP.countdown = solve_uninterrupted().stats.lp_solves // 2
    handler = signal.getsignal(signal.SIGTERM)
    result = solve(checkpoint=path, lp_solver=SignallingLP)
    assert result.ending == "interrupted"
    assert signal.getsignal(signal.SIGTERM) is handler
    assert_valid(result)
    assert load_stored_result(path).bound == result.bound
    assert_proved(solve(checkpoint=path, resume=True))


def test_checkpoint_on_interrupt_in_inconsistent_state_is_not_saved(released_checkpoint, monkeypatch):
    def drop_nodes_and_interrupt(search, template, capacity):
        search.resume([])
        raise KeyboardInterrupt

    monkeypatch.setattr(BestFirstSearch, "create_task", drop_nodes_and_interrupt)
    with pytest.raises(KeyboardInterrupt):
        solve(checkpoint=released_checkpoint, resume=True, lp_solver="highs")
    assert released_checkpoint.read_bytes() == (FIXTURES / "search.checkpoint").read_bytes()


def test_checkpoint_statistics_use_format_1_keys(path):
    solve(checkpoint=path, node_limit=1)
    assert {"effort", "kernel_work"} <= load_checkpoint(path).header.counts.keys()


def test_solve_command_repeated_with_resume_converges(path):
    command = "solve", PROBLEM, "--checkpoint", path, "--resume", "--threads", 1, "--quiet"
    limit = solve_uninterrupted().stats.tree_nodes // 2
    result_path = path.with_suffix(".json")
    errors, results = [], []
    while len(results) < 2 or results[-2].status != "optimal":
        errors.append(run_command(*command, "--node-limit", limit, "--out", result_path).errors)
        results.append(pyomo_truss.load_result(result_path))
        assert len(results) < 20
    assert ["starts afresh" in text for text in errors] == [True] + [False] * (len(errors) - 1)
    assert results[0].ending == "node_limit"
    final, repeated = results[-2:]
    assert_proved(repeated)
    assert repeated.areas == pytest.approx(final.areas)
    assert repeated.stats.lp_solves == final.stats.lp_solves


def test_resume_with_smaller_gap_keeps_bound_and_continues(path):
    loose = solve(checkpoint=path, rel_gap=0.3)
    assert loose.status == "optimal"
    assert loose.gap > 1e-3
    tight = load_stored_result(path)
    assert (tight.status, tight.bound) == ("feasible", loose.bound)
    assert_proved(solve(checkpoint=path, resume=True))


def test_resume_of_finished_search_keeps_infeasibility_and_paper_leaves(tmp_path):
    infeasible_model = build()
    infeasible_model.max_members = pyo.Constraint(expr=sum(infeasible_model.y.values()) <= 1)
    ten_bar = pyomo_truss.build_model(pyomo_truss.load(ROOT / "models" / "ten-bar-displacement.json"))
    for model, strategy, status in (infeasible_model, "exact", "infeasible"), (ten_bar, "paper", "feasible"):
        options = {"checkpoint": tmp_path / strategy, "resume": True, "strategy": strategy}
        first, second = solve(model, **options), solve(model, **options)
        assert first.status == second.status == status
        assert (second.bound, second.stats.lp_solves) == (first.bound, first.stats.lp_solves)


def test_resume_of_maximisation_proves_optimum(path):
    model = build()
    model.objective.set_value(5 - model.objective.expr)
    model.objective.sense = pyo.maximize
    first = solve(model, checkpoint=path, node_limit=10)
    assert load_stored_result(path, model).upper_bound == first.upper_bound >= 5 - OPTIMUM
    assert solve(model, checkpoint=path, resume=True).objective == pytest.approx(5 - OPTIMUM, rel=1e-4)


def compile_differently(monkeypatch):
    """Change the scale factors and the column order, as a later release might."""

    def compute_other_factors(truss, compute_factors=compiler.compute_scale_factors, **hints):
        factors = compute_factors(truss, **hints)
        return replace(factors, force=factors.force * 0.7, area=factors.area * 1.3)

    class ReversedColumnMap(compiler.ColumnMap):
        def add_variables(self, variables):
            variables = list(variables)
            super().add_variables(reversed(variables))
            return super().add_variables(variables)

    monkeypatch.setattr(compiler, "compute_scale_factors", compute_other_factors)
    monkeypatch.setattr(compiler, "ColumnMap", ReversedColumnMap)


def test_resume_with_other_scaling_and_column_order_proves_optimum(path, monkeypatch):
    before = solve(checkpoint=path, node_limit=solve_uninterrupted().stats.tree_nodes // 2)
    compile_differently(monkeypatch)
    after = load_stored_result(path)
    assert (after.objective, after.bound) == pytest.approx((before.objective, before.bound), rel=1e-9)
    assert_proved(solve(checkpoint=path, resume=True))


def test_load_with_other_scaling_leaves_no_gap_between_siblings(path, monkeypatch):
    model = build()
    options = read_options({"checkpoint": path, "resume": True})
    old = compiler.compile_model(model)
    branch_values = np.random.default_rng(1).uniform(0.01, 0.1, len(old.problem.area))
    siblings = []
    for side in (1, 0):
        box = old.problem.box.copy()
        box[side, old.problem.area] = branch_values
        siblings.append(SearchNode(box, bound=side).pack(old.problem.box))
    Checkpointer(path, old, options).save(Snapshot(siblings))

    compile_differently(monkeypatch)
    new = compiler.compile_model(model)
    snapshot = Checkpointer(path, new, options).load()
    below, above = (node.unpack(new.problem.box).box for node in snapshot.nodes)
    area = new.problem.area
    assert (below[1, area] >= above[0, area]).all()
    assert below[1, area] * new.scale[area] == pytest.approx(
        branch_values * old.scale[old.problem.area], rel=1e-12
    )


def get_first(component):
    return next(iter(component.values()))


CHANGES = {
    "loads": lambda model: get_first(model.P).set_value(1e-3),
    "members": lambda model: get_first(model.max_tension).set_value(
        get_first(model.max_tension).value * 1.000001
    ),
    "variables": lambda model: get_first(model.y).fix(0),
    "variables ": lambda model: get_first(model.sigma).setub(1e3),
    "constraints": lambda model: get_first(model.no_crossing).deactivate(),
    "constraints ": lambda model: model.add_component(
        "few", pyo.Constraint(expr=sum(model.y.values()) <= 30)
    ),
    "objective": lambda model: model.objective.set_value(model.objective.expr + get_first(model.y)),
}


@pytest.mark.parametrize("aspect", CHANGES)
def test_resume_with_changed_model_raises_and_names_difference(released_checkpoint, aspect):
    CHANGES[aspect](model := build())
    with pytest.raises(ProblemError, match=f"differs in its {aspect.strip()}"):
        solve(model, checkpoint=released_checkpoint, resume=True)
    assert released_checkpoint.read_bytes() == (FIXTURES / "search.checkpoint").read_bytes()


def test_resume_of_incompatible_checkpoint_raises_and_keeps_file(released_checkpoint):
    other = pyomo_truss.build_model(pyomo_truss.load(ROOT / "models" / "five-bar.json"))
    for model, options, message in [
        (other, {"resume": True}, "another model.*nodes, members"),
        (None, {"resume": True, "strategy": "paper"}, "made with strategy 'exact'"),
        (None, {}, "exists already"),
    ]:
        with pytest.raises(ProblemError, match=message):
            solve(model, checkpoint=released_checkpoint, **options)
    assert released_checkpoint.read_bytes() == (FIXTURES / "search.checkpoint").read_bytes()


@pytest.mark.parametrize("corruption", ["too thin", "claimed too light"])
def test_resume_with_corrupted_design_raises(released_checkpoint, corruption):
    checkpoint = load_checkpoint(released_checkpoint)
    header = checkpoint.header
    factors = [0.99 if name.startswith("A[") and corruption == "too thin" else 1 for name in header.variables]
    change = {"design": np.multiply(header.design, factors).tolist(), "objective": 0.99 * header.objective}
    save_checkpoint(replace(checkpoint, header=header.model_copy(update=change)), released_checkpoint)
    with pytest.raises(ProblemError, match="design fails verification"):
        solve(checkpoint=released_checkpoint, resume=True)


def test_fingerprint_with_other_order_values_or_last_bit_is_equal():
    def compute_digests(order, factor):
        model = build()
        model.rules = pyo.ConstraintList()
        for member in list(model.A)[::order]:
            model.rules.add(factor * model.A[member] <= 1e3)
            model.A[member].set_value(2 + order)
        return compute_fingerprint(compiler.compile_model(model))

    assert (
        compute_digests(1, 2**0.5)
        == compute_digests(-1, np.nextafter(2**0.5, 2))
        != compute_digests(1, 1.4142)
    )


def test_save_on_full_disk_warns_and_keeps_previous_file(released_checkpoint, monkeypatch, caplog):
    def raise_disk_full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", raise_disk_full)
    assert_proved(solve(checkpoint=released_checkpoint, checkpoint_every=1e-6, resume=True))
    assert caplog.text.count("No space left on device") > 1
    assert released_checkpoint.read_bytes() == (FIXTURES / "search.checkpoint").read_bytes()
    assert list(released_checkpoint.parent.iterdir()) == [released_checkpoint]


def test_solve_with_invalid_checkpoint_options_raises_before_search(tmp_path):
    for options, message in [
        ({"checkpoint": tmp_path / "missing" / "file"}, "does not exist"),
        ({"checkpoint": tmp_path}, "it is a directory"),
        ({"resume": True}, "resume needs option checkpoint"),
        ({"scheduler": "tcp://127.0.0.1:0", "client": object()}, "not both"),
    ]:
        with pytest.raises(ProblemError, match=message):
            solve(callback=lambda progress: pytest.fail("the search has started"), **options)
