"""Shows the shared arguments, which are described once, in each model's own docstring."""

import inspect
import re

_HEADING = "Shared arguments"


def show_shared_arguments(kind: type) -> None:
    """Follows the entry "**shared: The arguments of ``Base``" with those of that base class.

    Any that the model describes itself are left out.
    """
    text = inspect.cleandoc(kind.__doc__ or "")
    found = re.search(r"^    \*\*shared: The arguments of ``(\w+)``.*(\n {8}.*)*", text, re.M)
    base = found and next((x for x in kind.__mro__[1:] if x.__name__ == found[1]), None)
    if not (found and base):
        return
    own = _entries(text)
    shared = [entry for names, entry in _entries(base.__doc__ or "").items() if names not in own]
    section = "\n".join([f"\n\n{_HEADING}:", *shared])
    kind.__doc__ = text[: found.end()] + section + text[found.end() :]


def _entries(docstring: str) -> dict[str, str]:
    """Each argument's lines, by its name or names."""
    text = inspect.cleandoc(docstring)
    sections = "".join(re.findall(rf"^(?:Args|{_HEADING}):((?:\n .*)*)", text, re.M))
    return {x[1]: x[0] for x in re.finditer(r"^    (\w[\w, ]*):.*(\n {8}.*)*", sections, re.M)}
