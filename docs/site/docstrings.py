"""A Griffe extension that turns the package's docstrings into Markdown for the reference."""

import re

import griffe

EXAMPLE = re.compile(r"^>>> .*(?:\n.+)*", re.MULTILINE)
PAGE = re.compile(r"`docs/(\w+\.md)`")


class AsMarkdown(griffe.Extension):
    def on_instance(self, *, obj, **_):
        """Fence each doctest, and link to each page of docs/ that is named."""
        if obj.docstring:
            fenced = EXAMPLE.sub(r"```pycon\n\g<0>\n```", obj.docstring.value)
            obj.docstring.value = PAGE.sub(r"[\1](../\1)", fenced)
