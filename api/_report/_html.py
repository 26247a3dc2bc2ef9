"""HTML in which text is only ever text."""

import base64
import html
import io
from collections.abc import Iterable, Sequence
from importlib import resources

from matplotlib.figure import Figure

# The page loads nothing and runs nothing, whatever it holds.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_WIDE, _NARROW, _DOTS_PER_INCH = 8.6, 4.4, 150


class Markup(str):
    """Text that is HTML already."""


def tag(name: str, /, *children: object, **attributes: str) -> Markup:
    """Children are escaped, unless they are ``Markup``. The attribute ``kind`` is the class."""
    shown = "".join(
        f' {"class" if key == "kind" else key}="{html.escape(value)}"'
        for key, value in attributes.items()
        if value
    )
    inner = "".join(k if isinstance(k, Markup) else html.escape(str(k)) for k in children)
    is_void = name in ("img", "meta", "source")
    return Markup(f"<{name}{shown}>" + f"{inner}</{name}>" * (not is_void) + "\n" * (name != "a"))


def table(
    heads: Sequence[str], rows: Iterable[Sequence[object]], texts: Sequence[int] = ()
) -> Markup:
    """The first cell heads its row. Those at ``texts`` are words, and the rest numbers."""

    def cells(row: Sequence[object], name: str) -> Markup:
        rest = (tag(name, cell, kind="text" * (k in texts)) for k, cell in enumerate(row[1:], 1))
        return tag("tr", tag("th", row[0]), *rest)

    body = tag("tbody", *(cells(row, "td") for row in rows))
    return tag("div", tag("table", tag("thead", cells(heads, "th")), body), kind="scrolls")


def picture(figure: Figure, description: str) -> Markup:
    """Drawn twice, so that its labels can be read on a phone too."""

    def drawn(width: float) -> str:
        figure.set_figwidth(width)
        figure.savefig(content := io.BytesIO(), format="png", dpi=_DOTS_PER_INCH, facecolor="white")
        return f"data:image/png;base64,{base64.b64encode(content.getvalue()).decode()}"

    narrow = tag("source", media="screen and (max-width: 600px)", srcset=drawn(_NARROW))
    return tag("picture", narrow, tag("img", src=drawn(_WIDE), alt=description))


def page(title: str, *body: Markup) -> str:
    style = Markup(resources.files(__package__).joinpath("style.css").read_text("utf-8"))
    head = [
        tag("meta", charset="utf-8"),
        tag("meta", **{"http-equiv": "Content-Security-Policy", "content": _POLICY}),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
    ]
    top = tag("head", *head, tag("title", title), tag("style", style))
    return f"<!doctype html>\n{tag('html', top, tag('body', tag('main', *body)), lang='en')}"
