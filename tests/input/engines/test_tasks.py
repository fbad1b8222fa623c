"""A task starts on a new worker whatever that worker's other threads are importing."""

import cloudpickle

from fastlogit._input.engines.tasks import packed, runner
from support import run_python


def test_a_task_survives_a_deadlock_between_imports():
    output = run_python(f"""
        import importlib, pickle, sys, threading, time

        other = threading.Thread(target=importlib.import_module, args=["fastlogit._model_frame.model_frame"])

        def start_the_other(frame, event, argument):  # once this thread holds the package's lock
            if frame.f_code.co_name == "_find_and_load_unlocked" and frame.f_locals["name"] == "fastlogit":
                sys.settrace(None)
                other.start()
                time.sleep(0.3)

        run = pickle.loads({cloudpickle.dumps(runner())!r})
        sys.settrace(start_the_other)
        print(run({packed(abs)!r}, -3))
    """)
    assert output.split() == ["3"]
