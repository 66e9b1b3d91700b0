"""Add this Python's digests of the code of 0.2.0 to `compare`'s table of old keys.

It needs only the standard library, and a checkout of that release::

    python tests/release/make_old_digests.py CHECKOUT
"""

import hashlib
import json
import sys
from pathlib import Path
from types import CodeType

TABLE = Path(__file__).parents[2] / "qhdopt" / "analysis" / "_old_keys.json"


def digest(value):
    """Digest a code object or one of its constants, as 0.2.0 did."""
    kind = type(value).__qualname__
    if isinstance(value, CodeType):
        value = [kind, (value.co_code, value.co_names, [*map(digest, value.co_consts)])]
    elif isinstance(value, tuple | list):
        value = [kind, [*map(digest, value)]]
    elif isinstance(value, frozenset):
        value = [kind, [*map(digest, sorted(value, key=repr))]]
    elif isinstance(value, slice):  # a constant since Python 3.14
        value = [kind, digest([kind, value.__reduce__()[1], None, [[], []]])]
    return hashlib.sha256(repr(value).encode(errors="replace")).hexdigest()[:32]


def find_code(checkout, name):
    module, qualified_name = name.split(":")
    path = Path(checkout, *module.split(".")).with_suffix(".py")
    code = compile(path.read_text(encoding="utf-8"), path, "exec")
    for part in qualified_name.split("."):
        (code,) = (c for c in code.co_consts if getattr(c, "co_name", "") == part)
    return code


def main(checkout):
    table = json.loads(TABLE.read_text(encoding="utf-8"))
    for name, facts in table.items():
        if "code" in facts:
            python = f"3.{sys.version_info.minor}"
            facts["code"].setdefault(python, digest(find_code(checkout, name)))
    lines = [
        f" {json.dumps(name)}: {json.dumps(facts)}" for name, facts in table.items()
    ]
    TABLE.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])
