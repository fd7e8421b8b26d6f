"""Turns equations into MathML at build time, so that a page needs no script or font from outside."""

import html
import re

from latex2mathml.converter import convert
from mkdocs.plugins import get_plugin_logger

log = get_plugin_logger("equations")
_MARKED = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_page_content(content, page, **_):
    def rendered(found):
        tag, latex = found[1], html.unescape(found[2])
        mathml = convert(latex, display="block" if tag == "div" else "inline")
        if "\\" in mathml or ">&<" in mathml:  # the converter passes on what it does not know
            log.warning("%s: cannot render %s", page.file.src_uri, latex)
        return f'<{tag} class="equation">{mathml}</{tag}>'

    return _MARKED.sub(rendered, content)
