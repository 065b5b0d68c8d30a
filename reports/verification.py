"""verification.json as a Markdown summary and as JUnit XML, for pipelines that gate on it."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any
from xml.etree import ElementTree

_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_MARKUP = re.compile(r"[\\`*\[\]<>|&~$#]|(?<!\w)_|_(?!\w)")


def markdown(document: Mapping[str, Any], name: str) -> str:
    """The verdict, what stands in its way, every claim, and what no claim covers."""
    claims = document["claims"]
    required = Counter(claim["verdict"] for claim in claims if claim["required"])
    lines = [
        f"# Verification of {_plain(name)}: {document['verdict']}",
        "",
        f"{required['proved']} of {required.total()} required claims are proved.",
        *(["", f"Design digest: `{document['design_digest']}`"] if "design_digest" in document else []),
    ]
    failures = [claim for claim in claims if _blocks(claim)]
    lines += _section("Not proved", [f"{claim['name']}: {_explanation(claim)}" for claim in failures])
    lines += [
        "",
        "## Claims",
        "",
        "| claim | verdict | margin | statement | decided by |",
        "| --- " * 5 + "|",
    ]
    for claim in claims:
        verdict = claim["verdict"] + ("" if claim["required"] else " (not required)")
        margin = "" if claim["margin"] is None else f"{claim['margin']:.3g}"
        cells = (claim["name"], verdict, margin, _explanation(claim), claim["method"])
        lines.append(f"| {' | '.join(map(_plain, cells))} |")
    lines += _section("Assumed", document["assumed"])
    lines += _section("Simulated or empirical, not proved", document["simulated"])
    return "\n".join(lines) + "\n"


def junit(document: Mapping[str, Any], name: str) -> str:
    """One test per claim. A required claim that is not proved fails; any other such claim is skipped."""
    claims = document["claims"]
    counts = {
        "tests": str(len(claims)),
        "failures": str(sum(map(_blocks, claims))),
        "errors": "0",
        "skipped": str(sum(claim["verdict"] != "proved" and not claim["required"] for claim in claims)),
    }
    root = ElementTree.Element("testsuites", counts, name="synth verify")
    suite = ElementTree.SubElement(root, "testsuite", counts, name=name)
    if "design_digest" in document:
        properties = ElementTree.SubElement(suite, "properties")
        ElementTree.SubElement(properties, "property", name="design_digest", value=document["design_digest"])
    for claim in claims:
        case = ElementTree.SubElement(suite, "testcase", classname=name, name=claim["name"])
        if claim["verdict"] != "proved":
            message = f"{claim['verdict']}: {_explanation(claim)}"
            if claim["required"]:
                ElementTree.SubElement(case, "failure", message=message, type=claim["verdict"]).text = message
            else:
                ElementTree.SubElement(case, "skipped", message=message)
        ElementTree.SubElement(case, "system-out").text = f"{_explanation(claim)} [{claim['method']}]"
    unproved = [f"{kind}: {text}" for kind in ("assumed", "simulated") for text in document[kind]]
    ElementTree.SubElement(suite, "system-out").text = "\n".join(unproved)
    ElementTree.indent(root)
    text = _NOT_XML.sub("\ufffd", ElementTree.tostring(root, encoding="unicode"))
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n'


def _blocks(claim: Mapping[str, Any]) -> bool:
    return bool(claim["required"] and claim["verdict"] != "proved")


def _explanation(claim: Mapping[str, Any]) -> str:
    return f"{claim['statement']} {claim['detail']}".strip()


def _section(title: str, items: list[str]) -> list[str]:
    return ["", f"## {title}", "", *(f"- {_plain(item)}" for item in items)] if items else []


def _plain(text: str) -> str:
    """Text that Markdown shows as it is, on one line."""
    return _MARKUP.sub(r"\\\g<0>", " ".join(_NOT_XML.sub(" ", text).split()))
