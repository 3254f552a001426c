import base64
import re
import shutil
from dataclasses import replace
from itertools import combinations, pairwise

import pyomo.environ as pyo
import pytest

import pyomo_truss
from pyomo_truss import Load, LoadCase, Member, Node, Truss, save_report
from pyomo_truss.report.page import RECORDED_TREE_NODES
from pyomo_truss.result import Stats, TreeNode
from tests.report import samples


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("chromium is not on the PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium)


@pytest.fixture
def open_report(browser, tmp_path):
    """Yield a function that opens a report. Any console message or request for another file fails."""
    path = tmp_path / "report.html"
    page = browser.new_page(offline=True)
    unexpected_events = []
    page.on("console", lambda message: unexpected_events.append(message.text))
    page.on("pageerror", lambda error: unexpected_events.append(str(error)))
    page.on("request", lambda request: request.url == path.as_uri() or unexpected_events.append(request.url))

    def open_report(result):
        save_report(result, path)
        page.goto(path.as_uri())
        assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 0)")
        return page

    yield open_report
    page.close()
    assert unexpected_events == []


def render_report(result, tmp_path):
    save_report(result, tmp_path / "report.html")
    return (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.long
def test_tree_selected_node_updates_drawing(open_report):
    model = pyomo_truss.build_model(samples.load_model("grid-2x2"))
    result = pyomo_truss.result_of(
        pyo.SolverFactory("truss_bnb").solve(model, record_tree=RECORDED_TREE_NODES)
    )
    root = result.tree[0]
    node = next(node for node in result.tree if node.areas and node.areas.keys() != root.areas.keys())
    page = open_report(result)
    assert page.locator("[data-node]").count() == len(result.tree)
    assert page.locator("#lp-solution line").count() == len(root.areas)
    before = page.locator(".layers").screenshot()

    page.click(f'[data-node="{node.id}"]')
    assert page.locator(".layers").screenshot() != before
    assert page.locator("#lp-solution line").count() == len(node.areas)
    assert page.inner_text("#node-decision") == node.decision
    assert float(page.inner_text("#node-bound")) == pytest.approx(node.bound)


@pytest.mark.long
def test_tree_edge_labels_do_not_overlap(open_report):
    tree = tuple(
        TreeNode(n, (n - 1) // 2 if n else None, f"y[{n}] = 1", 1.0, "branched", {}) for n in range(127)
    )
    page = open_report(replace(samples.create_bracket_result(), tree=tree))
    labels = page.locator(".decisions text")
    assert {f"y[{n}] = 1" for n in range(1, 15)} <= set(labels.all_text_contents())
    assert "y[64] = 1" not in labels.all_text_contents()
    page.click('[data-node="64"]')
    assert "y[64] = 1" in labels.all_text_contents()
    boxes = labels.evaluate_all(
        "(all) => all.map((text) => text.getBBox()).map((b) => [b.y, b.x, b.x + b.width])"
    )
    assert all(a[0] != b[0] or a[2] <= b[1] for a, b in pairwise(sorted(boxes)))


def test_tree_long_decision_is_truncated_only_on_edge(open_report):
    decision = "y[14] = y[15] = y[11] = y[12] = 1, y[13] = 0"
    tree = (TreeNode(0, None, "root", 1.0, "branched", {}), TreeNode(1, 0, decision, 1.0, "bound", {}))
    page = open_report(replace(samples.create_bracket_result(), tree=tree))
    page.click('[data-node="1"]')
    assert page.locator(".decisions text").all_text_contents() == ["…y[11] = y[12] = 1, y[13] = 0"]
    assert page.inner_text("#node-decision") == decision


def test_tree_keys_and_buttons_change_selection(open_report):
    page = open_report(samples.create_bracket_result())
    page.press("#tree-map", "ArrowDown")
    assert page.inner_text("#node-outcome").startswith("Closed as infeasible")
    assert page.locator("#lp-solution line").count() == 0
    page.press("#tree-map", "ArrowRight")
    assert page.inner_text("#node-outcome").startswith("Closed with a design")
    assert page.is_disabled("#next")
    page.click("#previous")
    assert page.inner_text("#node-name") == "Node 1, at depth 1"


@pytest.mark.parametrize("name", ["a combination with a long name", "W" * 60])
def test_report_print_media_tables_fit_page(open_report, name, monkeypatch):
    monkeypatch.setattr("pyomo_truss.report.page._draw_images", lambda *_: None)  # Drawing is slow.
    page = open_report(replace(samples.create_steel_bracket_result(name), tree=(), history=()))
    page.set_viewport_size({"width": 703, "height": 1000})  # A4, less the margins
    page.emulate_media(media="print")
    assert max(page.locator("table").evaluate_all("(all) => all.map((table) => table.offsetWidth)")) <= 703


def test_report_markup_names_are_verbatim(open_report):
    page = open_report(samples.create_result_with_markup_names())
    assert page.title() == page.inner_text("h1") == samples.TITLE
    for name in (samples.CASE_ID, *samples.MEMBER_IDS, *samples.NODE_IDS):
        assert name in page.inner_text("#members")
    page.click('[data-node="2"]')
    assert page.inner_text("#node-decision") == "member </script> exists"
    tooltips = page.locator("#lp-solution title").all_text_contents()
    assert tooltips == [f"Member {id}: area 2" for id in samples.MEMBER_IDS]


@pytest.mark.parametrize(
    ("result", "expected_text"),
    [
        (samples.create_result_without_design(), "No design exists"),
        (samples.create_result_without_design("unknown"), "before any tree node"),
        (samples.create_result(samples.create_two_bar_truss(), {}), "The design has no members"),
        (replace(samples.create_bracket_result(), tree=(), history=()), "record_tree"),
        (
            replace(samples.create_bracket_result(), sense="maximize", warnings=("Mind the gap.",)),
            "Upper bound.*Mind the gap",
        ),
        (
            replace(samples.create_bracket_result(), stats=Stats(tree_nodes=5000)),
            "first 3 of the 5,000 nodes",
        ),
        (replace(samples.create_bracket_result(), truss=None), "Utilisation"),
    ],
    ids=["infeasible", "unknown", "empty", "no tree", "maximised", "part of a tree", "no truss"],
)
def test_save_report_any_status_has_expected_text(tmp_path, result, expected_text):
    assert re.search(expected_text, render_report(result, tmp_path), re.DOTALL)


@pytest.mark.long
def test_save_report_huge_tree_is_truncated(tmp_path):
    tree = tuple(
        TreeNode(n, n - 1 if n else None, "member 1 exists", 1.0, "branched", {}) for n in range(60_000)
    )
    html = render_report(
        replace(samples.create_bracket_result(), tree=tree, stats=Stats(tree_nodes=len(tree))), tmp_path
    )
    assert len(html.encode()) < 5_000_000
    assert "first 30,000 of the 60,000 nodes" in html
    assert "strut" in html


@pytest.mark.long
def test_save_report_huge_result_is_truncated_below_5_mb(tmp_path):
    nodes = tuple(Node(r, (r % 10, r // 10), "xy" if r < 65 else "") for r in range(66))
    limits = {"max_tension": 1, "max_compression": 1, "max_area": 9}
    pairs = combinations(range(66), 2)
    members = tuple(Member(f"member {ends}", ends, **limits) for ends in pairs)
    cases = tuple(LoadCase(k, (Load(65, (k, -1)),)) for k in range(7))
    areas = {member.id: 1 + i / 7919 for i, member in enumerate(members)}
    tree = tuple(TreeNode(n, (n - 1) // 2 if n else None, "a", 1.0, "branched", areas) for n in range(200))
    result = samples.create_result(Truss(nodes, members, cases), areas)

    html = render_report(replace(result, tree=tree, stats=Stats(tree_nodes=200)), tmp_path)
    assert len(html.encode()) < 5_000_000
    assert "first 6 of 7 load cases" in html
    assert "first 2,000 of 2,145 members" in html
    assert re.search(r"first \d+ of the 200 nodes", html)
    assert base64.b64decode(re.search('src="data:image/png;base64,(.*?)"', html)[1]).startswith(b"\x89PNG")
