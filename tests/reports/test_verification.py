from xml.etree import ElementTree

from reports.verification import junit, markdown
from verify import Claim, Verification

ODD = "a|b <script>\n[x](y) \x00 &"
DOCUMENT = Verification(
    (
        Claim("stable", "F is stable.", "proved", "Lyapunov", 0.25),
        Claim("gamma1 LMI", "It holds.", "refuted", "witness", detail="It does not."),
        Claim("gamma2 LMI", "It holds.", "undecided", "none"),
        Claim(f"fault {ODD}", "It lasts.", "refuted", "rank", required=False),
    ),
    assumed=("The model is exact.",),
    simulated=("The false-alarm rate.",),
).document()


def test_junit_fails_what_is_required_and_not_proved():
    suite = ElementTree.fromstring(junit(DOCUMENT, ODD).encode()).find("testsuite")
    assert [suite.get(key) for key in ("tests", "failures", "skipped")] == ["4", "2", "1"]
    failures = {case.get("name"): item.get("type") for case in suite for item in case.findall("failure")}
    assert failures == {"gamma1 LMI": "refuted", "gamma2 LMI": "undecided"}
    assert suite.get("name").startswith("a|b <script>")


def test_markdown_opens_with_the_verdict_and_keeps_the_three_kinds_apart():
    text = markdown(DOCUMENT, "pump")
    assert text.startswith("# Verification of pump: refuted\n\n1 of 3 required claims are proved.")
    assert "- gamma1 LMI: It holds. It does not." in text
    assert "## Assumed\n\n- The model is exact." in text and "not proved\n\n- The false-alarm rate." in text


def test_names_stay_text_in_markdown():
    rows = [line for line in markdown(DOCUMENT, ODD).splitlines() if line.startswith("|")]
    assert [row.replace("\\|", "").count("|") for row in rows] == [6] * 6
    assert r"a\|b \<script\> \[x\](y) \&" in rows[-1]
