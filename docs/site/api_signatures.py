"""Has the API reference show each signature as Python does: some classes make theirs when they are defined."""

import inspect

import griffe

import pdmpdsl


class RuntimeSignatures(griffe.Extension):
    def on_class(self, *, cls, **_):
        if (
            cls.name in pdmpdsl.__all__
            and cls.docstring
            and not issubclass(found := getattr(pdmpdsl, cls.name), Exception)
        ):
            shown = [each.replace(annotation=each.empty) for each in inspect.signature(found).parameters.values()]
            if cls.name not in ("Result", "Marginal", "Transition"):
                call = f"{cls.name}({', '.join(map(str, _with_star(shown)))})"
                cls.docstring.value = f"```python\n{call}\n```\n\n{cls.docstring.value}"

    def on_function(self, *, func, **_):
        for each in func.parameters if func.name in pdmpdsl.__all__ else ():
            if str(each.default).isupper():  # the name of a constant says nothing to a reader
                each.default = f"{inspect.signature(getattr(pdmpdsl, func.name)).parameters[each.name].default:g}"

    def on_object(self, *, obj, **_):
        if obj.docstring and ">>> " in obj.docstring.value and "```pycon" not in obj.docstring.value:
            text, _, example = obj.docstring.value.partition(">>> ")
            obj.docstring.value = f"{text}```pycon\n>>> {example}\n```"


def _with_star(parameters):
    for before, each in zip([None, *parameters], parameters, strict=False):
        if each.kind == each.KEYWORD_ONLY and (before is None or before.kind < each.VAR_POSITIONAL):
            yield "*"
        yield each
