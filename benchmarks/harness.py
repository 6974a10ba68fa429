"""Timing and printing, for every benchmark."""

import time
import tracemalloc

import numpy as np


def timed(run, repeats=3, warm=True):
    """The median seconds of `run(seed)` after one call to warm up, and its last result."""
    if warm:
        run(0)
    seconds = []
    for seed in range(1, repeats + 1):
        start = time.perf_counter()
        result = run(seed)
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds)), result


def gradient_seconds(model, with_value=True):
    """The CPU seconds to compile a model's gradient, and for one call of it."""
    start = time.process_time()
    outputs = [model.logp(), model.dlogp()] if with_value else [model.dlogp()]
    both = model.compile_fn(outputs, inputs=model.value_vars, point_fn=False, trust_input=True)
    point = model.initial_point()
    values = [np.asarray(point[v.name]) for v in model.value_vars]
    both(*values)
    compiled = time.process_time()
    calls = 0
    while (spent := time.process_time() - compiled) < 0.5:
        for _ in range(10):
            both(*values)
        calls += 10
    return compiled - start, spent / calls


def peak_megabytes(run):
    """The most memory that Python and NumPy hold at once during `run(0)`."""
    tracemalloc.start()
    run(0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def geometric_mean(values):
    return float(np.exp(np.mean(np.log(values))))


def cell(value):
    if not isinstance(value, float):
        return str(value)
    text = f"{value:.3g}"
    return f"{float(text):,.0f}" if "e+" in text else text


def table(rows):
    """Print dicts as a Markdown table, each as soon as it is ready."""
    for i, row in enumerate(rows):
        if i == 0:
            print("\n| " + " | ".join(row) + " |\n" + "|---" * len(row) + "|")
        print("| " + " | ".join(map(cell, row.values())) + " |", flush=True)
