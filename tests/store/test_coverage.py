"""The arithmetic of boxes, against sets of points written out in full."""

from itertools import product

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from singlq.store.boxes import Box, Span
from singlq.store.coverage import uncovered
from singlq.store.points import Points
from singlq.store.scattered import Scattered
from singlq.study.seeds import Seeds


def axes(count):
    return st.lists(st.integers(0, count), min_size=1, max_size=count, unique=True)


@st.composite
def boxes(draw):
    cases = np.array(draw(axes(3))) * (1 + 2j)  # in any order
    seeds, delta, tol = (np.sort(draw(axes(count))) for count in (7, 3, 2))
    return Box(cases, Seeds.of(seeds), delta * 1.0, tol * 1.0)


@st.composite
def spans(draw):
    box = draw(boxes())
    start = draw(st.integers(0, box.size - 1))
    return Span(box, start, draw(st.integers(start + 1, box.size)))


def points_of(span):
    box = span.box
    seeds = [seed for start, stop in box.seeds.runs for seed in range(start, stop)]
    return list(product(box.cases, seeds, box.delta, box.tol))[span.start : span.stop]


@settings(max_examples=150)
@given(boxes(), st.lists(spans(), max_size=5))
def test_the_gaps_hold_each_missing_point_once(grid, stored):
    missing = set(points_of(grid.whole())).difference(*map(points_of, stored))
    found = [point for gap in uncovered(grid, stored) for point in points_of(gap.box(grid).whole())]
    assert len(found) == len(missing)
    assert set(found) == missing


@given(spans(), spans())
def test_the_places_of_one_span_in_another(span, other):
    places = {point: place for place, point in enumerate(points_of(other))}
    assert span.places_in(other).tolist() == [places.get(point, -1) for point in points_of(span)]


@given(st.lists(spans(), min_size=1, max_size=4))
def test_scattered_points_fall_into_boxes_with_their_values(stored):
    def value(point):
        return np.dot(np.real(point), [1000, 100, 10, 1])

    parts = []
    for span in stored:
        points = Points.blank(0, len(span))
        points.table[0] = list(map(value, points_of(span)))
        parts.append(Scattered.of(span, points))
    found = []
    for span, points in Scattered.joined(parts).boxes():
        assert points.table[0].tolist() == list(map(value, points_of(span)))
        found += points_of(span)
    assert len(found) == len(set(found))
    assert set(found) == set().union(*map(points_of, stored))
