import numpy as np

from pdc_dask.algorithms.steps.jumps import has_large_jump


def test_a_large_jump_is_one_between_steady_levels():
    index = np.arange(20_000)
    jump, restless = -0.3 * (index >= 19_000), 0.2 * (index % 7 == 0)
    rows = [
        jump,
        jump / 4,
        -0.5 * (index % 3000 > 2900),
        jump + restless,
        restless * (index < 9000),
    ]
    rows = np.float32([*rows, jump + rows[-1]])
    found = has_large_jump(rows, np.zeros(rows.shape, bool), 1 / 720)
    assert found.tolist() == [True, False, False, False, False, True]
