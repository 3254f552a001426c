"""The text that `pyomo-truss solve` and `check` print."""

from collections.abc import Iterator, Mapping

from rich.cells import cell_len, set_cell_size

from pyomo_truss.report import formatting, tables, verdict
from pyomo_truss.report.alternatives import tabulate_alternatives
from pyomo_truss.report.lateral import describe_restraints
from pyomo_truss.report.noise import without_noise
from pyomo_truss.report.quantities import format_violations, get_display
from pyomo_truss.report.text_table import to_text_table
from pyomo_truss.result import Result

_MIN_LABEL_WIDTH = 11  # characters
_MAX_LIST_WIDTH = 100  # characters
_MAX_ALTERNATIVES = 20


def format_summary(result: Result) -> str:
    """Return the status, the key values and the tables of `result`. The caller prints the warnings."""
    result = without_noise(result)
    display = get_display(result)
    name = f"{formatting.escape_unprintable(result.truss.name)}: " if result.truss else ""
    status_lines = [
        name + formatting.format_heading(result),
        formatting.format_collapse_warning(result),
        formatting.escape_unprintable(result.message),
        *(f"  {formatting.escape_unprintable(violation)}" for violation in format_violations(result)),
    ]
    values = verdict.format_design_values(result)
    if result.searched:
        values = {"Status": result.status, **values, "Search": formatting.format_search_counts(result)}
    paragraphs: list[list[object]] = [
        [*status_lines],
        [*_align_values(values)],
        [*_align_values(verdict.format_stability_values(result))],
        [
            line
            for sentence, entries in describe_restraints(result)
            for line in (sentence, *_wrap_entries(entries))
        ],
        [
            to_text_table(tabulate_alternatives(result, _MAX_ALTERNATIVES), display),
            _format_alternatives_note(len(result.alternatives)),
        ],
        [to_text_table(tables.tabulate_changes(result), display)],
        [to_text_table(tables.tabulate_moved_nodes(result), display)],
        [
            to_text_table(tables.tabulate_members(result), display),
            "Tension is positive. A utilisation of 100% is the limit." if result.members else "",
            formatting.format_orientation_note(result),
        ],
        [to_text_table(tables.tabulate_slack_members(result), display)],
        [to_text_table(tables.tabulate_support_reactions(result), display)],
        [to_text_table(tables.tabulate_bill(result), display)],
    ]
    return "\n\n".join("\n".join(map(str, filter(None, parts))) for parts in paragraphs if any(parts))


def _format_alternatives_note(count: int) -> str:
    scope = f"These are the first {_MAX_ALTERNATIVES} of {count:,} alternatives. " * (
        count > _MAX_ALTERNATIVES
    )
    return f"{scope}Everything else is for rank 1. For another: check --alternative RANK" if count > 1 else ""


def _align_values(texts: Mapping[str, str]) -> list[str]:
    width = max([_MIN_LABEL_WIDTH, *map(len, texts)])
    return [f"{label:<{width}}  {text}" for label, text in texts.items()]


def _wrap_entries(entries: list[str]) -> Iterator[str]:
    """Yield indented lines with `entries` in aligned columns. No entry is split or truncated."""
    width = max(map(cell_len, entries), default=0) + 3
    column_count = max(1, _MAX_LIST_WIDTH // width)
    for start in range(0, len(entries), column_count):
        yield (
            "  "
            + "".join(set_cell_size(entry, width) for entry in entries[start : start + column_count]).rstrip()
        )
