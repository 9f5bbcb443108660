"""Typeset LaTeX between dollars as MathML, which a browser shows with no script and no network."""

import logging
import re
from typing import Any

from latex2mathml.converter import convert
from markdown import Extension, Markdown
from markdown.inlinepatterns import InlineProcessor

_LOG = logging.getLogger("mkdocs.hooks.equations")
_BLOCK = '<span style="display: block; overflow-x: auto; padding: 0.4em 0">{}</span>'
# A browser's own choice may be a font that cannot place subscripts. Each system has one of these.
_FONTS = '"Latin Modern Math", "STIX Two Math", "Cambria Math", "DejaVu Math TeX Gyre", math'


class _Formula(InlineProcessor):
    def handleMatch(self, match: re.Match[str], data: str) -> tuple[str, int, int]:
        alone = len(match[1]) == 2
        mathml = convert(match[2], display="block" if alone else "inline")
        # The converter passes on a command that it does not know.
        if "\\" in mathml:
            _LOG.warning("cannot typeset %s", match[0])
        return self.md.htmlStash.store(_BLOCK.format(mathml) if alone else mathml), *match.span()


class _Equations(Extension):
    def extendMarkdown(self, md: Markdown) -> None:
        # After code spans, and before backslashes are taken as escapes.
        md.inlinePatterns.register(_Formula(r"(\$\$?)(?=\S)([^$]+)(?<=\S)\1", md), "formula", 185)


def on_config(config: Any) -> None:
    """Add the extension."""
    config.markdown_extensions.append(_Equations())


def on_post_page(output: str, **_: Any) -> str:
    """Name the fonts."""
    return output.replace("</head>", f"<style>math {{ font-family: {_FONTS} }}</style></head>", 1)
