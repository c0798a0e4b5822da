"""Reads the names that the manual of a source tree shows."""
import json
import re


def pages(source):
    return [source / "README.md", *sorted(source.glob("docs/*.md"))]


def blocks(language, pages):
    return [text for page in pages
            for kind, text in re.findall(r"^ *```(\w*)\n(.*?)^ *```", page.read_text(), re.DOTALL | re.MULTILINE)
            if kind == language]


def code_words(*paths):
    """The words that Markdown pages show as code, and that man pages show in bold."""
    shown = []
    for path in paths:
        text = path.read_text().replace("\\-", "-")
        code = r"```.*?```|`[^`]*`" if path.suffix == ".md" else r"^\.(?:B|SS)[^\n]*|\\fB[^\n]*"
        shown += re.findall(code, text, re.DOTALL | re.MULTILINE)
    return set(re.findall(r"[\w-]+", re.sub(r"\\f[BIR]", " ", " ".join(shown))))


def port_settings(source):
    """Each row of the reference: its name, a value of its type, and whether it is set for an IP version."""
    section = (source / "docs/configuration.md").read_text().split("\n## Ports\n")[1].split("\n## ")[0]
    return [(name, default if default.startswith("`") else json.loads(default), scope == "IP version")
            for name, default, scope in re.findall(r"^\| `(\w+)` \| (\S+) \| ([^|]*) \|", section, re.MULTILINE)]


def requests(source):
    """The arguments of each request of the control socket, and whether its result comes in pages."""
    page = (source / "docs/control-api.md").read_text()
    page = page.replace("each [setting](configuration.md#ports) |",
                        " ".join(f"`{name}`" for name, _, _ in port_settings(source)) + " |")
    return {name: (set(re.findall(r"`(\w+)`", arguments)), "Pages" in result) for name, arguments, result
            in re.findall(r"^\| `([a-z -]+)` \|([^|\n]*)\|([^|\n]*)\|$", page, re.MULTILINE)}


def control_examples(source):
    """Each request with its reply, in which what the page abbreviates is written out."""
    page = (source / "docs/control-api.md").read_text().replace("\n   ", " ")
    examples = [[*map(json.loads, pair)] for pair in re.findall(r"^> (.*)\n< (.*)", page, re.MULTILINE)]
    objects = {name: next(reply["result"] for request, reply in examples if request["command"] == command)
               for name, command in (("<binding>", "binding add"), ("<port>", "port show"), ("<guest>", "guest set"))}
    port = objects["<port>"]
    if "`max_bindings` stands for" in page:
        for name, value, per_family in port_settings(source):
            for fields, shown in ((port, value), (port["origin"], "default")):
                (fields["ipv4"] if per_family else fields).setdefault(name, shown)
    for fields in (port, port["origin"]):
        fields["ipv6"] = fields["ipv4"]

    def written_out(value):
        if isinstance(value, dict):
            return {key: written_out(inner) for key, inner in value.items()}
        return [*map(written_out, value)] if isinstance(value, list) else objects.get(value, value)

    return written_out(examples)


def metrics(source):
    """Each name alone, and with each of its labels."""
    rows = re.findall(r"^\| (`savi_[^|]*)\|([^|]*)\|", (source / "docs/metrics.md").read_text(), re.MULTILINE)
    return {f"{name} {label}".strip() for names, labels in rows for name in re.findall(r"`(\w+)`", names)
            for label in ["", *re.findall(r"`(\w+)`", labels)]}
