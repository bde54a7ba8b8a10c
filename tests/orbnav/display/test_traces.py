import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from orbnav.display.pages.traces import Trace, Traces


@settings(max_examples=50)
@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=200), st.integers(2, 20))
def test_thinning_keeps_the_extremes_and_the_latest_in_order(values, most_buckets):
    trace = Trace(most_buckets)
    for time_s, value in enumerate(values):
        trace.add(time_s, value)
    times_s, kept = trace.columns()
    assert len(kept) <= 2 * most_buckets + 1
    assert (kept.min(), kept.max(), kept[-1]) == (min(values), max(values), values[-1])
    assert kept.tolist() == [values[int(time_s)] for time_s in times_s]
    assert (np.diff(times_s) > 0).all()


def test_a_line_breaks_between_passes_but_not_between_sparse_rows():
    passes, sparse = Trace(10), Trace()
    for time_s in [*range(600), *range(5000, 5600)]:
        passes.add(time_s, time_s)
    for time_s in range(0, 600, 60):
        sparse.add(time_s, 1.0)
    (gap,) = np.flatnonzero(np.isnan(times_s := passes.columns()[0]))
    assert times_s[gap - 1] < 600 < 5000 <= times_s[gap + 1]
    assert np.isfinite(sparse.columns()[0, 2:]).all()


def test_a_plot_has_one_budget_however_many_satellites_come():
    traces = Traces(1000)
    for time_s in range(30_000):
        traces.add(time_s // 200, time_s, np.sin(time_s))
    assert sum(columns.shape[1] for _, columns in traces) <= 2100
    assert "first 100" in traces.caveat


def test_what_is_forgotten_leaves_no_trace():
    traces = Traces(1000)
    for time_s in range(100):
        traces.add("set" if time_s < 40 else "up", time_s, 1.0)
    traces.forget(50)
    assert {key: columns[0, 0] for key, columns in traces} == {"up": 50}
