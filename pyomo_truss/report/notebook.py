"""The HTML of a result in a notebook: the status, a drawing and a short table."""

from pyomo_truss.report.drawing import draw
from pyomo_truss.report.html import load_template, to_data_url
from pyomo_truss.report.lateral import describe_restraints
from pyomo_truss.report.noise import without_noise
from pyomo_truss.report.quantities import format_violations, get_display, has_responses
from pyomo_truss.report.tables import tabulate_members
from pyomo_truss.report.text_table import to_text_table
from pyomo_truss.report.verdict import format_key_values
from pyomo_truss.result import Result

MAX_ROWS = 12


def render_notebook_html(result: Result) -> str:
    result = without_noise(result)
    drawing = None
    if truss := result.truss:
        overview = ["sections"] if result.sections else ["envelope"] if len(truss.cases) > 2 else []
        if overview and has_responses(result):
            figure = draw(result, overview=overview, title="")
        else:
            figure = draw(result, load_cases=[case.id for case in truss.cases[:2]], title="")
        drawing = to_data_url(figure)
    return load_template("notebook.html").render(
        result=result,
        key_values=format_key_values(result),
        restraints=describe_restraints(result),
        drawing=drawing,
        members=to_text_table(tabulate_members(result), get_display(result)),
        violations=format_violations(result),
        max_rows=MAX_ROWS,
    )
