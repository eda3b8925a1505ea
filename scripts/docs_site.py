"""MkDocs hooks that make a site of the manual. mkdocs.yml names this file.

The pages are written for the repository. The site adds the README as its home, a reference of the public
interface, one of the settings, and a page for each file that the manual links to.
"""

import html
import inspect
import logging
import os
import posixpath
import re
from pathlib import Path

import yaml
from latex2mathml.converter import convert
from mkdocs.structure.files import File

import sensched
from sensched.limits import LARGEST

log = logging.getLogger("mkdocs.hooks")

ROOT = Path(__file__).resolve().parents[1]
CONF = ROOT / "conf"
# What stands on the site for these paths of the repository.
PAGES = {
    "README.md": "index.md",
    "conf": "settings.md",
    "conf/config.yaml": "settings.md",
    "src/sensched/limits.py": "settings.md#limits",
    "src/sensched/__init__.py": "api.md",
}
GROUPS = ["system", "channel", "agent", "baseline", "extension", "experiment", "logger", "launcher", "search"]
# A setting of these groups that has no comment takes the one in this file.
EXPLAINED_IN = {"agent": "agent/dqn.yaml", "extension/agent": "agent/dqn.yaml", "system": "system/file.yaml"}
FENCE = r"(?ms:^```.*?^```)"
LINK = re.compile(rf'{FENCE}|(?:(?<=\]\()|(?<=src="))(?!\w+:|#)([^)"\s]+)')
MATH = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_files(files, config):
    pages = {"index.md": (ROOT / "README.md").read_text(), "api.md": api(), "settings.md": settings()}
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for link in filter(None, LINK.findall(page.read_text())):
            pages |= pages_for((page.parent / link.partition("#")[0]).resolve())
    for uri, content in pages.items():
        files.append(File.generated(config, uri, content=content))


def on_page_markdown(markdown, page, **_):
    uri = page.file.src_uri
    if uri.startswith("repository/") or uri in ("api.md", "settings.md"):
        return markdown
    folder = ROOT if uri == "index.md" else ROOT / "docs"

    def on_site(match):
        if not match[1]:
            return match[0]
        path, mark, anchor = match[1].partition("#")
        return address((folder / path).resolve()) + mark + anchor

    return link_public_names(LINK.sub(on_site, markdown))


def on_page_content(content, **_):
    """Formulas become MathML, which a browser shows without any script."""

    def as_mathml(match):
        formula = convert(html.unescape(match[2]), display="block" if match[1] == "div" else "inline")
        return f'<{match[1]} class="arithmatex">{formula}</{match[1]}>'

    return MATH.sub(as_mathml, content)


def address(path):
    """Where a file or folder of the repository is found on the site."""
    name = Path(os.path.relpath(path, ROOT)).as_posix()
    if name in PAGES:
        return PAGES[name]
    if name.startswith("docs/"):
        return name.removeprefix("docs/")
    if name.startswith("conf/"):
        return f"settings.md#{name.removeprefix('conf/').removesuffix('.yaml').replace('/', '-')}"
    return f"repository/{name}" + ("" if path.suffix == ".ipynb" else ".md")


def pages_for(path):
    """The page that shows a file, or those for a folder and all in it. A notebook is there to download."""
    uri = address(path)
    if not uri.startswith("repository/") or not path.exists():
        return {}
    title = f"# `{path.relative_to(ROOT).as_posix()}`\n\n"
    if path.is_file():
        text = path.read_text()
        return {uri: text if path.suffix == ".ipynb" else f"{title}````{path.suffix[1:]}\n{text}````\n"}
    pages = {uri: title}
    for child in sorted(path.glob("[!_.]*")):
        pages[uri] += f"- [`{child.name}`]({posixpath.relpath(address(child), posixpath.dirname(uri))})\n"
        pages |= pages_for(child)
    return pages


def dotted_names():
    """The public names that are not in `sensched.__all__`."""
    promise = (ROOT / "docs" / "python.md").read_text().partition("## The public interface")[2]
    return list(dict.fromkeys(re.findall(r"`(sensched(?:\.\w+){2,})`", promise)))


def api():
    names = sorted(sensched.__all__)
    functions = [name for name in names if inspect.isroutine(getattr(sensched, name))]
    sections = {
        "Functions": [f"sensched.{name}" for name in functions],
        "Classes": [f"sensched.{name}" for name in names if name not in functions],
        "In other modules": dotted_names(),
    }
    text = (
        "# Python reference\n\n[Use it from Python](python.md) shows these at work. In the shapes of arrays, "
        "N counts the sensors, M the channels, and R the *rollouts*: simulations that run side by side.\n\n"
    )
    for title, members in sections.items():
        text += f"**{title}:** " + ", ".join(f"[`{one.split('.')[-1]}`][{one}]" for one in members) + "\n\n"
    return text + "".join(f"::: {name}\n\n" for members in sections.values() for name in members)


def link_public_names(markdown):
    """`sensched.train` and `Process` lead to the reference. A bare `train` may be a command, so does not."""
    targets = {name: name for name in (*dotted_names(), *(f"sensched.{one}" for one in sensched.__all__))}
    targets |= {name: f"sensched.{name}" for name in sensched.__all__ if name[0].isupper() or "_" in name}

    def linked(match):
        return f"[{match[0]}][{targets[match[1]]}]" if match[1] in targets else match[0]

    return re.sub(rf"{FENCE}|(?m:^#.*)|\[[^\]`]*(?:`[^`]*`[^\]`]*)*\]\(|`([^`\n]+)`", linked, markdown)


def settings():
    text = (
        "# Settings\n\nGive a setting to [a command](commands.md) as `NAME=VALUE`, as in `radio.price=2`. "
        "A *group* offers whole sets of settings: `channel=fading` picks one, and `channel.count=5` changes "
        "it. `???` marks a value that you must give. This page is made from the files in `conf/`.\n\n"
    )
    rows = list(rows_of(CONF / "config.yaml", ""))
    sections = {name: comment for name, default, comment in rows if not default and "." not in name}
    text += "## General\n\n" + table(row for row in rows if row[0].split(".")[0] not in sections)
    for section, comment in sections.items():
        text += f"## `{section}`\n\n{prose(comment)}\n\n"
        text += table(row for row in rows if row[0].startswith(f"{section}."))
    chosen = yaml.safe_load((CONF / "config.yaml").read_text())["defaults"]
    others = sorted(path.name for path in CONF.iterdir() if path.is_dir() and path.name not in GROUPS)
    for group in GROUPS + others:
        default = next((entry[group] for entry in chosen if isinstance(entry, dict) and group in entry), None)
        text += f"## `{group}=` {{#{group}}}\n\n" + (f"The default is `{default}`.\n\n" if default else "")
        paths = sorted(
            (CONF / group).rglob("*.yaml"), key=lambda one: (len(one.parts), one.stem != default, one)
        )
        text += "".join(map(choice, paths))
    limits = "".join(f"| `{name}` | {value:,} |\n" for name, value in LARGEST.items())
    return (
        f"{text}## Limits\n\nA larger value is refused before any work is done. "
        "[Whole problems](your-problem.md#how-large) have limits too.\n\n"
        f"| setting | at most |\n| --- | ---: |\n{limits}"
    )


def choice(path):
    """The section for one file of a group."""
    source = path.read_text()
    group = path.parent.relative_to(CONF).as_posix()
    header, body = re.fullmatch(r"(?:# @package.*\n)?((?:#.*\n)*)((?s:.*))", source).groups()
    title = (
        f"`{group}={path.stem}`"
        if "/" not in group
        else f"`{path.parent.name}={path.stem}` under an extension"
    )
    text = (
        f"### {title} {{#{address(path).partition('#')[2]}}}\n\n{prose(re.sub('(?m)^# ?', '', header))}\n\n"
    )
    if group == "experiment":
        return f"{text}```yaml\n{body}```\n\n"
    bases = [name for name in yaml.safe_load(source).get("defaults", []) if isinstance(name, str)]
    if bases := [f"`{name}`" for name in bases if name != "_self_"]:
        text += f"It includes {', '.join(bases)}.\n\n"
    prefix = "" if "@package _global_" in source else f"{path.parent.name}."
    shared = rows_of(CONF / EXPLAINED_IN[group], prefix) if group in EXPLAINED_IN else []
    comments = {name: comment for name, _, comment in shared}
    rows = [
        (name, value, comment or comments.get(name, "")) for name, value, comment in rows_of(path, prefix)
    ]
    return text + table(rows)


def rows_of(path, prefix):
    """Each setting's name, default and comment. One that only holds further settings has the default ""."""
    source = path.read_text()
    lines = source.splitlines()

    def walk(node, prefix):
        for key, value in node.value:
            name = prefix + key.value
            nested = isinstance(value, yaml.MappingNode) and not value.flow_style
            end = key.end_mark if nested else value.end_mark
            default = "" if nested else source[value.start_mark.index : value.end_mark.index]
            # These are Hydra's list of files, a file's own name, and a baseline that has no settings.
            if key.value in ("defaults", "kind") or (prefix == "baseline." and default == "{}"):
                continue
            yield name, default, lines[end.line][end.column :].partition("# ")[2]
            if nested:
                yield from walk(value, f"{name}.")

    return walk(yaml.compose(source), prefix)


def table(rows):
    text = ""
    for name, default, comment in rows:
        if default and not comment:
            log.warning("the setting %s has no comment in conf/", name)
        if default:
            text += f"| `{name}` | `{default}` | {prose(comment)} |\n"
    return text and f"| setting | default | meaning |\n| --- | --- | --- |\n{text}\n"


def prose(comment):
    """A comment as Markdown, in which the names of pages are links."""
    escaped = re.sub(r"[*_\[\]|$]", lambda match: f"&#{ord(match[0])};", html.escape(comment, quote=False))
    escaped = re.sub(r"`[^`]*`", lambda match: html.unescape(match[0]), escaped)
    return re.sub(r"docs/([\w-]+\.md)", r"[\g<0>](\1)", escaped)
