"""The function `model` of some text, as a study's file and as a dict would give it."""

import pickle

from singlq.usercode.function import forget_loaded
from singlq.usercode.load import user_function


def on_the_spot(text, folder, depends=()):
    namespace = {"__name__": "__main__"}
    exec(text, namespace)
    return user_function(namespace["model"], list(depends), folder, "here")


def in_a_file(text, folder, depends=()):
    (folder / "model.py").write_text(text)
    return user_function("model.py:model", list(depends), folder, "here")


KINDS = [in_a_file, on_the_spot]


def as_on_a_worker(function):
    forget_loaded()
    return pickle.loads(pickle.dumps(function))


def value_of(function):
    with function.files.in_working_folder():
        return as_on_a_worker(function).caller("measure").call(lambda model: model(), 0, 0)
