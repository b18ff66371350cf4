"""report.html, with its tables and figures beside it as files."""

from __future__ import annotations

import base64
import warnings
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import TYPE_CHECKING, Literal

from oai_bridge.folder import Folder
from oai_bridge.outputs.figures import render_figure
from oai_bridge.outputs.tables import Table, visible

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Chart:
    name: str  # of its files
    title: str
    figure: Figure | None  # None where the run has nothing to draw; the note says why
    note: str = ""


@dataclass(frozen=True)
class Page:
    title: str
    verdict: str  # a line for each statement
    tone: Literal["good", "mixed", "bad"]
    sections: dict[str, list[Chart | Table]]
    alerts: list[str] = field(default_factory=list)


def write_page(folder: Folder, page: Page) -> None:
    import jinja2

    images = {}
    for part in (part for parts in page.sections.values() for part in parts):
        if isinstance(part, Table):
            folder.write(f"tables/{part.name}.csv", part.to_csv())
            folder.write(f"tables/{part.name}.md", part.to_markdown())
        elif part.figure is None:
            folder.discard(f"figures/{part.name}.svg")
            folder.discard(f"figures/{part.name}.pdf")
        else:
            svg, pdf = _render(part.name, part.figure)
            folder.write(f"figures/{part.name}.svg", svg)
            folder.write(f"figures/{part.name}.pdf", pdf)
            images[part.name] = base64.b64encode(svg).decode()
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        finalize=lambda value: visible(str(value)),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    template = environment.get_template("report.html.jinja")
    html = template.render(page=page, images=images, version=version("oai-bridge"))
    folder.write("report.html", html + "\n")


def _render(name: str, figure: Figure) -> tuple[bytes, bytes]:
    import matplotlib

    # SVG text stays text, so that the viewer's fonts can draw any script.
    with (
        matplotlib.rc_context({"svg.fonttype": "none"}),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always")
        svg = render_figure(figure, "svg")
        figure.set_layout_engine("none")  # once is enough
        pdf = render_figure(figure, "pdf")
    if any("missing from font" in str(warning.message) for warning in caught):
        text = f"figures/{name}.pdf: the font lacks some characters of a name; the SVG has them"
        warnings.warn(text, stacklevel=1)
    return svg, pdf
