"""Convergence, ECDF and attainment plots of benchmark runs, as one HTML page."""

import moocore
import numpy as np
import plotly.graph_objects as go
from plotly.colors import qualitative
from plotly.subplots import make_subplots

_COLUMNS = 4
_TARGETS = [0.8, 0.9, 0.95, 0.975, 0.99]  # shares of the front


def write_page(path, settings):
    """`settings` maps a label to {problem: runs}; the first has every problem."""
    figures = [_convergence(settings), _ecdf(settings), _attainment(next(iter(settings.values())))]
    for figure in figures:
        figure.update_layout(template="simple_white")
    parts = [figure.to_html(full_html=False, include_plotlyjs=not i) for i, figure in enumerate(figures)]
    path.write_text(f'<!doctype html><meta charset="utf-8"><title>Benchmarks</title>{"".join(parts)}', encoding="utf-8")


def _grid(names, title):
    rows = -(-len(names) // _COLUMNS)
    figure = make_subplots(rows, _COLUMNS, subplot_titles=names).update_layout(title=title, height=100 + 230 * rows)
    return figure, {name: {"row": i // _COLUMNS + 1, "col": i % _COLUMNS + 1} for i, name in enumerate(names)}


def _line(x, y, label, number, first=True, shape="linear"):
    line = {"color": qualitative.Safe[number], "shape": shape}
    return go.Scatter(x=x, y=y, mode="lines", name=label, legendgroup=label, showlegend=first, line=line)


def _scored(by_problem):
    return {name: runs for name, runs in by_problem.items() if runs[0].benchmark.front_hv}


def _convergence(settings):
    names = list(_scored(next(iter(settings.values()))))
    figure, cells = _grid(names, "Mean share of the front against simulations")
    for number, (label, by_problem) in enumerate(settings.items()):
        for name, runs in _scored(by_problem).items():
            counts = np.linspace(1, len(runs[0].F), 40).astype(int)
            shares = [np.mean([run.share(count) for run in runs]) for count in counts]
            figure.add_trace(_line(counts, shares, label, number, name == names[0]), **cells[name])
    return figure


def _ecdf(settings):
    figure = go.Figure().update_layout(title=f"Runs that have reached the shares {_TARGETS}, on the common problems")
    figure.update_xaxes(title="simulations per variable", range=[0, 40]).update_yaxes(title="fraction", range=[0, 1])
    common = set.intersection(*(set(_scored(by_problem)) for by_problem in settings.values()))
    for number, (label, by_problem) in enumerate(settings.items()):
        runs = [run for name in common for run in by_problem[name]]
        costs = [run.evaluations_to(t) / run.benchmark.problem.space.dimension for run in runs for t in _TARGETS]
        figure.add_trace(_line(np.sort(costs), np.arange(1, len(costs) + 1) / len(costs), label, number, shape="hv"))
    return figure


def _attainment(by_problem):
    names = [name for name, runs in by_problem.items() if runs[0].F.shape[1] == 2]
    figure, cells = _grid(names, "Attainment surfaces: the second objective against the first")
    for name in names:
        nadir = by_problem[name][0].benchmark.nadir
        fronts = [front[(front <= nadir).all(axis=1)] for front in (run.front() for run in by_problem[name])]
        sets = np.repeat(np.arange(len(fronts)), [len(front) for front in fronts])
        if not len(sets):
            continue
        for number, (label, percentile) in enumerate({"best": 1, "median": 50, "worst": 100}.items()):
            surface = moocore.eaf(np.vstack(fronts), sets=sets, percentiles=[percentile])
            figure.add_trace(_line(*surface.T[:2], label, number, name == names[0], "hv"), **cells[name])
    return figure
