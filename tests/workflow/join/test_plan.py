"""Which units a star is joined from, and which stars share a task."""

import numpy as np

from pdc_dask.datamodels.units import UnitKey
from pdc_dask.formats.joined.sources import SourceUnit, choose_sources
from pdc_dask.workflow.join.plan import plan_blocks

LONG, SHORT = 1765, 59


def unit(period, targets, channel=1, seconds=LONG, part=0, days=(0, 90), fingerprint="a"):
    key = UnitKey("kepler", period, 2, channel, seconds, part)
    span = (93 * period + days[0], 93 * period + days[1])
    return SourceUnit(key, fingerprint, 4400, span, np.array(targets))


def sources(units, unfinished=None):
    return choose_sources("kepler", units, unfinished or {})


def test_long_cadence_wins_and_short_cadence_fills_in():
    units = [
        unit(5, [1, 2], seconds=SHORT, part=700, days=(0, 30)),
        unit(5, [1, 2], seconds=SHORT, part=900, days=(31, 60)),
        unit(5, [1, 3]),
        unit(5, [3], channel=2),
        unit(4, [1], seconds=SHORT, part=100, days=(0, 30)),
    ]
    assert [(u.key.name, u.targets.tolist()) for u in sources(units).units] == [
        ("kepler-q04-ch01-short-100", [1]),
        ("kepler-q05-ch01-short-700", [2]),
        ("kepler-q05-ch01", [1, 3]),
        ("kepler-q05-ch01-short-900", [2]),
    ]


def test_an_unfinished_unit_counts_only_where_it_would_have_served():
    units = [unit(5, [1, 2]), unit(5, [3], seconds=SHORT, part=700), unit(6, [4])]

    def left_out(missing, held):
        found = sources(units, {missing.key: held})
        return found.target[found.left_out].tolist()

    assert left_out(unit(5, [], seconds=SHORT, part=900), np.array([1, 3])) == [3]
    assert left_out(unit(5, [], channel=2), np.array([3, 99])) == [3]
    assert left_out(unit(6, [], channel=2), None) == [1, 2, 3]  # unknown: any that lacks quarter 6


def test_a_fingerprint_follows_the_stars_own_units():
    def changed(*units, unfinished=None):
        before = sources([unit(1, [1, 2]), unit(2, [2, 3])])
        after = sources(list(units), unfinished)
        return before.target[~after.are_current(before.target, before.fingerprint)].tolist()

    assert changed(unit(2, [2, 3]), unit(1, [1, 2]), unit(1, [1], seconds=SHORT)) == []
    assert changed(unit(1, [1, 2]), unit(2, [2, 3], fingerprint="b")) == [2, 3]
    assert changed(unit(1, [1, 2])) == [2, 3]
    missing = {unit(3, []).key: np.array([1])}
    assert changed(unit(1, [1, 2]), unit(2, [2, 3]), unfinished=missing) == [1]


def test_a_block_of_a_mission_reads_one_unit_a_quarter_and_few_chunks():
    random, fields = np.random.default_rng(0), 8
    field_of = random.integers(fields, size=16_000)  # catalogue numbers run across the fields
    units = []
    for quarter in range(18):
        observed = random.random(len(field_of)) < (0.3 if quarter == 0 else 0.85)
        for field in range(fields):
            channel = 1 + (field + 2 * quarter) % fields
            if channel != 3 or quarter < 5:  # a module fails
                units.append(unit(quarter, np.flatnonzero(observed & (field_of == field)), channel))
    found = sources(units)
    blocks = plan_blocks(found, np.ones(len(found.target), bool), None)
    assert sorted(np.concatenate([block.target for block in blocks])) == found.target.tolist()
    assert len(blocks) < len(field_of) / 50
    held = {unit.key: unit.targets for unit in units}
    for block in blocks:
        assert len(set(field_of[block.target])) == 1
        assert block.memory < 0.4e9
        for key, uses in zip(block.units, block.uses.T, strict=True):
            assert uses.tolist() == np.isin(block.target, held[key]).tolist()
            assert len(set(np.searchsorted(held[key], block.target[uses]) // 128)) <= 2
    assert sum(block.uses.sum() for block in blocks) == sum(map(len, held.values()))
