"""Gives the reference each class's docstring as Python shows it: some are composed on import."""

import inspect

import griffe


class ComposedDocstrings(griffe.Extension):
    def on_class_instance(self, cls, **_):
        if cls.docstring and cls.path.startswith("amble.kernels."):
            cls.docstring.value = inspect.getdoc(griffe.dynamic_import(cls.path))
