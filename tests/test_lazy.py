from threading import Barrier, Thread

from exactperm.lazy import cached_property


def test_one_slow_value_holds_up_no_other_thread():
    both_inside = Barrier(2, timeout=10)

    class Slow:
        @cached_property
        def value(self):
            return both_inside.wait()

    instances = Slow(), Slow()
    other = Thread(target=lambda: instances[0].value)
    other.start()
    own = instances[1].value
    other.join()
    assert {instances[0].value, own} == {0, 1}
