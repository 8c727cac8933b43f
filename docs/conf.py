"""The manual as a site: sphinx-build -W docs build/html.

The notebook is run for its pictures, which `-D nb_execution_mode=off` skips.
"""

import inspect
import re
import shutil
import sys
from pathlib import Path

from docutils import nodes
from sphinx.util.nodes import make_refnode

import sionna_uav
from sionna_uav.engine.call import Draw
from sionna_uav.files.measurements import Measurements
from sionna_uav.fitting.result import FadingFit
from sionna_uav.flight.flight import Flight
from sionna_uav.kernel.listing import RayList
from sionna_uav.large_scale.fitting.result import FitResult
from sionna_uav.large_scale.sampler import Links
from sionna_uav.rays.scene import Population

DOCS = Path(__file__).parent
GENERATED = DOCS / "generated"
RETURNED = (Flight, Draw, Links, RayList, FitResult, FadingFit, Measurements, Population)
# A model's author makes these, and only the engine calls their methods.
RECORDS = (
    "AngularCluster",
    "BirthDeath",
    "Bounce",
    "Cluster",
    "Cylinder",
    "Disc",
    "Ground",
    "Ring",
)
INTERNAL = ("amplitude", "rdtype", "summary")

project, release = "sionna_uav", sionna_uav.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
html_theme, html_title, html_show_copyright = "furo", project, False
default_role = "code"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode, nb_execution_timeout, nb_execution_raise_on_error = "force", 300, True
nb_output_stderr = "remove"

add_module_names = False
autodoc_typehints, autodoc_member_order, autodoc_preserve_defaults = "none", "bysource", True
napoleon_custom_sections = [("Shared arguments", "params_style")]
napoleon_use_ivar, napoleon_use_param = True, False


def on_the_site(text):
    """Links of the README and the notebook, which lie outside docs/, as the site has them."""
    text = re.sub(r"\]\((\.\./)*README\.md", "](/index.md", text)
    text = re.sub(r"\]\((\.\./)*examples/tour\.ipynb", "](/generated/tour.ipynb", text)
    return re.sub(r"\]\((\.\./)*docs/", "](/", text)


def entry(module, name):
    """The autodoc directive of a class or a function."""
    if name in RECORDS:
        return f".. autoclass:: {module}.{name}\n\n"
    if inspect.isclass(getattr(sys.modules[module], name)):
        return f".. autoclass:: {module}.{name}\n   :members:\n   :inherited-members:\n\n"
    return f".. autofunction:: {module}.{name}\n\n"


def generate():
    """Writes the notebook's copy, and a reference page for each public name."""
    shutil.rmtree(GENERATED, ignore_errors=True)
    (GENERATED / "api").mkdir(parents=True)
    notebook = (DOCS.parent / "examples" / "tour.ipynb").read_text(encoding="utf-8")
    (GENERATED / "tour.ipynb").write_text(on_the_site(notebook), encoding="utf-8")
    pages = {kind.__name__: entry(kind.__module__, kind.__name__) for kind in RETURNED}
    for name in sionna_uav.__all__:
        value = getattr(sionna_uav, name)
        if inspect.ismodule(value):
            members = [x for x in value.__all__ if callable(getattr(value, x))]
            pages[name] = f".. automodule:: {value.__name__}\n\n"
            pages[name] += "".join(entry(value.__name__, x) for x in members)
        else:
            pages[name] = entry("sionna_uav", name)
    for name, text in pages.items():
        page = f"{name}\n{'=' * len(name)}\n\n{text}"
        (GENERATED / "api" / f"{name}.rst").write_text(page, encoding="utf-8")


def read_page(app, name, source):
    source[0] = on_the_site(source[0])
    if name == "reference":
        source[0] += "\n```{toctree}\n:hidden:\n:glob:\n\ngenerated/api/*\n```\n"


def read_included(app, path, parent, content):
    content[0] = on_the_site(content[0])


def skip_member(app, what, name, member, skip, options):
    """Keeps our own members that users call, and leaves out Sionna's and the framework's."""
    function = getattr(member, "fget", member)
    ours = (getattr(function, "__module__", None) or "").startswith("sionna_uav.")
    if not ours or not inspect.getdoc(member) or name in INTERNAL:
        return True
    return skip and name != "__call__"


def link_names(app, tree, page):
    """Makes `TESR`, `help(TESR)` and `City.random` in running text lead to their reference."""
    targets = {}
    for name, found in app.env.get_domain("py").objects.items():
        parts = name.split(".")
        first = next((i for i, part in enumerate(parts) if part[0].isupper()), 1)
        for start in (1, first):
            targets[".".join(parts[start:])] = found
    for literal in list(tree.findall(nodes.literal)):
        found = targets.get(re.sub(r"^help\((.*)\)$|\(.*\)$", r"\1", literal.astext()))
        if found and not isinstance(literal.parent, nodes.reference | nodes.title):
            link = make_refnode(app.builder, page, found.docname, found.node_id, literal.deepcopy())
            literal.replace_self(link)


def setup(app):
    generate()
    app.connect("source-read", read_page)
    app.connect("include-read", read_included)
    app.connect("autodoc-skip-member", skip_member)
    app.connect("doctree-resolved", link_names)
