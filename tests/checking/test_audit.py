"""The audit of five texts, held against the labels that its claims carry."""

import runpy
from pathlib import Path

import qsym as q

SCRIPT = Path(__file__).parents[2] / "derivations" / "audit.py"


def test_true_claims_pass_and_misprints_are_refuted():
    audit = runpy.run_path(str(SCRIPT))
    findings = [finding for found in audit["everything"]().values() for finding in found]
    judged = [finding for finding in findings if finding.verdict is not None]
    assert len(findings) == 225 and len(judged) >= 210
    for finding in judged:
        where = f"{finding.claim}\n{finding.verdict}"
        if finding.claim["label"] == "holds":
            assert finding.verdict, where
        else:
            assert finding.verdict.status == "refuted" and finding.corrected, where
    assert sum(not finding.verdict for finding in judged) >= 20
    assert "A factor" in q.to_latex(list(audit["results"]()))
