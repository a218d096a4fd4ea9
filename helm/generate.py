"""Writes the chart's README.md and values.schema.json from its values.yaml, and copies the alerts and dashboards from
deploy/ into its files/. With --check, only compares.

In values.yaml, `## ` starts a section, and the comment above a key describes it. A key with no comment is a group of
further keys. A value has the type of its default, unless a `# @schema` line gives another.
"""

import json
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

HERE = Path(__file__).parent
CHART = HERE / "hookline"
DEPLOY = HERE.parent / "deploy"
TYPES = {bool: "boolean", int: "integer", str: "string", list: "array", dict: "object"}
ROLE_SECTION = "Every role"
INTRODUCTION = """\
# Hookline's Helm chart

```sh
helm install hookline helm/hookline --set image.repository=REGISTRY/hookline --values my-values.yaml
helm test hookline
```

[Deploying](../../docs/deploying.md) is the guide, and [Settings](../../docs/settings.md) lists what goes under
`config`. This page is generated from `values.yaml`. A key that is not listed here is refused.
"""

Schema = dict[str, Any]


@dataclass
class Value:
    section: str
    path: list[str]
    description: str
    default: Any
    schema: Schema


def read_values(text: str) -> Iterator[Value]:
    defaults, section = yaml.safe_load(text), ""
    path: list[str] = []
    comment: list[str] = []
    for line in text.splitlines():
        if line.startswith("## "):
            section = line[3:]
        elif line.lstrip().startswith("# "):
            comment.append(line.lstrip()[2:])
            continue
        elif key := re.match(r"( *)(\w+):", line):
            path = [*path[: len(key[1]) // 2], key[2]]
            if comment:
                default = defaults
                for name in path:
                    default = default[name]
                given = comment.pop().removeprefix("@schema") if comment[-1].startswith("@schema") else None
                schema = yaml.safe_load(given) if given else {"type": TYPES[type(default)]}
                yield Value(section, path, " ".join(comment), default, schema)
        comment = []


def schema_of(values: list[Value]) -> Schema:
    root: Schema = {"properties": {}}
    for value in values:
        group = root
        for name in value.path[:-1]:
            group = group["properties"].setdefault(name, {"properties": {}})
        group["properties"][value.path[-1]] = value.schema
    return root


def closed(schema: Any) -> Any:
    """Makes every object that lists its properties refuse any other."""
    if not isinstance(schema, dict):
        return schema
    strict = {"type": "object", "additionalProperties": False} if "properties" in schema else {}
    return strict | {key: closed(value) for key, value in schema.items()}


def values_schema(values: list[Value]) -> str:
    definitions = yaml.safe_load((HERE / "definitions.yaml").read_text())
    definitions["role"] = schema_of([value for value in values if value.section == ROLE_SECTION])
    schema = schema_of(values)
    # A parent chart passes these two to its dependencies.
    schema["properties"] |= {"global": {"type": "object"}, "enabled": {"type": "boolean"}}
    draft = {"$schema": "http://json-schema.org/draft-07/schema#"}
    return json.dumps(draft | closed(schema | {"definitions": definitions}), indent=2) + "\n"


def reference(values: list[Value]) -> str:
    page, section = INTRODUCTION, None
    for value in values:
        if value.section != section:
            section = value.section
            page += f"\n## {section}\n\n| Value | Default | |\n|---|---|---|\n"
        page += f"| `{'.'.join(value.path)}` | `{json.dumps(value.default)}` | {value.description} |\n"
    return page


def generated() -> dict[Path, str]:
    values = list(read_values((CHART / "values.yaml").read_text()))
    files = {
        CHART / "values.schema.json": values_schema(values),
        CHART / "README.md": reference(values),
        CHART / "files/alerts.yaml": (DEPLOY / "prometheus/alerts.yaml").read_text(),
    }
    for dashboard in (DEPLOY / "grafana/dashboards").glob("*.json"):
        files[CHART / "files/dashboards" / dashboard.name] = dashboard.read_text()
    return files


def main() -> None:
    files = generated()
    stale = [path for path in (CHART / "files").rglob("*.*") if path not in files]
    drifted = [path for path, text in files.items() if not path.exists() or path.read_text() != text]
    if "--check" in sys.argv and (stale or drifted):
        sys.exit(f"{[*drifted, *stale][0]} has drifted from its source: run `make generate`")
    for path in stale:
        path.unlink()
    for path in drifted:
        path.write_text(files[path])


if __name__ == "__main__":
    main()
