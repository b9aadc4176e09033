"""Results as a notebook shows them. Every piece of text is escaped, as names and files come from users."""

from collections.abc import Iterable
from html import escape

from stoptables.results.cautions import describe_interval
from stoptables.results.figure_words import list_assumptions, list_figures, list_outcomes
from stoptables.results.figures import Solved
from stoptables.results.words import describe_policy, name_solution, spell_amount


def show_solution(solution: Solved) -> str:
    policy = "\n".join([*describe_policy(solution), *describe_interval(solution)])
    rows = [(figure.name, spell_amount(figure.amount), figure.meaning) for figure in list_figures(solution)]
    rows += [("outcome", spell_amount(chance), words) for words, chance in list_outcomes(solution)]
    return (
        f"<div><p><strong>{escape(name_solution(solution))}</strong></p><pre>{escape(policy)}</pre>{tabulate(rows)}"
        f"<p>{escape(' '.join(['Assumed:', *list_assumptions(solution.cell)]))}</p></div>"
    )


def tabulate(rows: Iterable[Iterable[str]]) -> str:
    cells = ("".join(f'<td style="text-align: left">{escape(text)}</td>' for text in row) for row in rows)
    return f"<table>{''.join(f'<tr>{row}</tr>' for row in cells)}</table>"
