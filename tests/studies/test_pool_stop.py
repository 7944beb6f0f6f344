import time

from cosim.studies.pool import open_pool


def test_a_map_that_is_cut_short_ends_without_a_traceback(caplog):
    with open_pool(2) as pool:
        results = pool.map(time.sleep, [0, *[3] * 30])
        assert next(results) is None
        time.sleep(0.2)  # until the workers' queue is full again
        results.close()  # as Ctrl-C does
    assert not caplog.records
