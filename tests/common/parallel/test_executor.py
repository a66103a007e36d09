"""Results come in order, and tasks are not submitted far ahead of them."""

from concurrent.futures import Future

from lovoalign_dfo.common.parallel import map_in_order


def test_only_a_bounded_number_of_tasks_is_in_flight():
    submitted = []

    def submit(task):
        submitted.append(Future())
        submitted[-1].set_result(task)
        return submitted[-1]

    for taken, result in enumerate(map_in_order(submit, lambda: 1, range(100))):
        assert result == taken
        assert len(submitted) <= taken + 4
    assert len(submitted) == 100
