"""Builds the site from the pages as GitHub shows them: sphinx-build -W -c docs . build/site"""

import re

from sphinx.domains.python import PythonDomain

from symber import __version__

project, release = "symber", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
root_doc = "README"
include_patterns = ["*.md", "docs/*.md", "docs/*.rst", "derivations/*.md", "derivations/*/*.md"]
html_static_path = html_css_files = ["site.css"]
html_theme, html_title, html_show_copyright = "furo", f"symber {release}", False

myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"
napoleon_use_ivar = True

_PUBLIC_MODULES = ("symber", "symber.plot", "symber.symbols")
_MASKED_COLON = "\N{RATIO}"


def _convert_markdown(app, name: str, source: list[str]) -> None:
    """Convert GitHub's inline math and titled fences to MyST, and the README's table of pages to a toctree."""
    text = re.sub(r"\$`(.+?)`\$", r"{math}`\1`", source[0], flags=re.DOTALL)
    text = re.sub(r"```csv title=(\S+)", r"```{code-block} text\n:caption: \1", text)
    if name == root_doc:
        pages = re.findall(r"^\| \[[^]]+\]\((\S+)\.(?:md|rst)\)", text, re.MULTILINE)
        text += "\n".join(["\n```{toctree}\n:hidden:\n", *pages, "```\n"])
    elif name.startswith("derivations/") and name != "derivations/README":
        # These pages are parts of one document, so their headings start at the second level, or they have none.
        text, headings = re.subn(r"(?m)^#(#+ )", r"\1", text)
        title = "" if headings else f"# {name.rpartition('/')[2].replace('-', ' ').capitalize()}\n\n"
        text = f"---\norphan: true\n---\n{title}{text}"
    source[0] = text


def _mask_colons(app, what, name, obj, options, lines: list[str]) -> None:
    """Mask colons in a property's first line and under "Returns:", where Napoleon would parse a type before them."""
    for n, line in enumerate(lines):
        if (n == 0 and what in ("property", "attribute", "data")) or (n > 0 and lines[n - 1].strip() == "Returns:"):
            lines[n] = line.replace(":", _MASKED_COLON)


def _postprocess_docstring(app, what, name, obj, options, lines: list[str]) -> None:
    """Restore the colons, and escape |x|, which is a magnitude and not a reStructuredText substitution."""
    lines[:] = [line if line.startswith(">>>") else line.replace("|", r"\|") for line in lines]
    # The types of attributes would show the private modules of their classes.
    lines[:] = [line.replace(_MASKED_COLON, ":") for line in lines if not line.startswith(":vartype")]
    if any(line.lstrip().startswith((":type", ":rtype")) for line in lines):
        raise ValueError(f"Napoleon parsed the text before a colon as a type, in the docstring of {name}")


def _hide_private_modules(directive: type) -> type:
    class Public(directive):
        def run(self):
            self.options.pop("canonical", None)
            if self.options.get("module") not in _PUBLIC_MODULES:
                self.options["module"] = None
            return super().run()

    return Public


def _write_index(app, error) -> None:
    (app.outdir / "index.html").write_bytes((app.outdir / "README.html").read_bytes())


def setup(app) -> None:
    app.connect("source-read", _convert_markdown)
    app.connect("autodoc-process-docstring", _mask_colons, priority=400)
    app.connect("autodoc-process-docstring", _postprocess_docstring, priority=600)
    for kind in "class", "method", "property", "attribute":
        app.add_directive_to_domain("py", kind, _hide_private_modules(PythonDomain.directives[kind]), override=True)
    app.connect("build-finished", _write_index)
