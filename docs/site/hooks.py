"""MkDocs hooks that add the pages which are not files of docs/, and let links leave docs/.

Pages are written to be read in the repository, so their links are paths in it. On the site, the
README is the home page, a notebook is a page, and any other linked file is copied under `files/`.
"""

import json
import posixpath
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

import gymnasium as gym
from mkdocs.structure.files import File

from nsb_gym.render.still import save_png
from nsb_gym.suite import GENERAL, SUITE

ROOT = Path(__file__).parents[2]
LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+\.\w+(?=[)#])")
NOTEBOOKS = sorted(path.relative_to(ROOT).as_posix() for path in ROOT.glob("notebooks/*.ipynb"))


def place(source: str) -> str:
    """Where a file of the repository is on the site."""
    if source == "README.md":
        return "index.md"
    if source in NOTEBOOKS:
        return source.removesuffix(".ipynb") + ".md"
    return source.removeprefix("docs/") if source.startswith("docs/") else f"files/{source}"


def target_of(link: str, source: str) -> str:
    return posixpath.normpath(posixpath.join(posixpath.dirname(source), link))


def relinked(text: str, source: str) -> str:
    folder = posixpath.dirname(place(source)) or "."
    return LINK.sub(lambda link: posixpath.relpath(place(target_of(link[0], source)), folder), text)


def markdown_of(source: str) -> str:
    text = (ROOT / source).read_text(encoding="utf-8")
    if source not in NOTEBOOKS:
        return text
    return "\n\n".join(
        ("```python\n{}\n```" if cell["cell_type"] == "code" else "{}").format(
            "".join(cell["source"])
        )
        for cell in json.loads(text)["cells"]
    )


def written_pages() -> Iterator[tuple[str, str | bytes]]:
    """The README, the notebooks and docs/, with the files that they link to."""
    docs = [f"docs/{path.name}" for path in ROOT.glob("docs/*.md")]
    linked = set(NOTEBOOKS)
    for source in ["README.md", *NOTEBOOKS, *docs]:
        text = markdown_of(source)
        targets = {target_of(link, source) for link in LINK.findall(text)}
        linked |= {target for target in targets if place(target).startswith("files/")}
        text = relinked(text, source)
        if source in NOTEBOOKS:
            text = text.replace("\n", f"\n\n[Download this notebook](../files/{source}).\n", 1)
        yield place(source), text
    yield from ((f"files/{s}", (ROOT / s).read_bytes()) for s in linked if (ROOT / s).is_file())


def public_names() -> Iterator[tuple[str, list[str]]]:
    """Each module of the table in architecture.md, with the functions and classes that it adds."""
    table = markdown_of("docs/architecture.md")
    rows = dict(re.findall(r"^\| `(nsb_gym[\w.]*)` \| (.*) \|$", table, re.MULTILINE))
    seen = {"__version__", *(module.removeprefix("nsb_gym.") for module in rows)}
    for module, row in rows.items():
        names = [name for name in re.findall(r"`(\w+)`", row) if name not in seen]
        seen.update(names)
        yield module, names


def reference() -> Iterator[tuple[str, str]]:
    parts = ["# Functions and classes"]
    for module, names in public_names():
        parts.append(f"## `{module}`")
        parts += [f"::: {module}.{name}\n    options: {{heading_level: 3}}" for name in names]
    yield "reference/functions.md", "\n\n".join(parts)


def gallery() -> Iterator[tuple[str, str | bytes]]:
    """A picture of each id, and the page that shows them."""
    parts = [
        "# A picture of each id",
        "Each picture is one slot under MaxWeight: blue links send, and a thicker link has more "
        "packets. [Rendering](rendering.md#reading-a-picture) explains the other marks and "
        "[those of flows](rendering.md#flows), and [the suite](suite.md) the tasks.",
        '<div class="gallery" markdown>',
    ]
    summaries = dict.fromkeys(GENERAL, "any task that you describe; here, the defaults")
    summaries |= {name: benchmark.summary for name, benchmark in SUITE.items()}
    with tempfile.TemporaryDirectory() as folder:
        for name, summary in summaries.items():
            path = Path(folder, name.removeprefix("NSB/") + ".png")
            save_png(gym.make(name), ["mwm"], path)
            uri = f"images/ids/{path.name}"
            yield uri, path.read_bytes()
            caption = summary[0].upper() + summary[1:]
            parts.append(f"**`{name}`**<br>{caption}. [![{caption}]({uri})]({uri})")
    yield "gallery.md", "\n\n".join([*parts, "</div>"])


def on_files(files, config):
    for uri, content in [*written_pages(), *reference(), *gallery()]:
        if (original := files.get_file_from_path(uri)) is not None:
            files.remove(original)
        files.append(File.generated(config, uri, content=content))
    return files
