"""The scripts in derivations/. Both tests need the audit, so they run in one process."""

import pytest

from derivations import audit, handbook
from tests.tex import complaints, needs_tex

pytestmark = [pytest.mark.long, pytest.mark.xdist_group("handbook")]


def test_in_the_five_texts_true_claims_pass_and_misprints_are_refuted():
    findings = [finding for found in audit.everything().values() for finding in found]
    judged = [finding for finding in findings if finding.verdict is not None]
    assert len(findings) == 225 and len(judged) >= 210
    for finding in judged:
        where = f"{finding.claim}\n{finding.verdict}"
        if finding.claim["label"] == "holds":
            assert finding.verdict, where
        else:
            assert finding.verdict.status == "refuted" and finding.corrected, where
    assert sum(not finding.verdict for finding in judged) >= 20


@needs_tex
def test_the_handbook_compiles_with_no_error_and_no_overfull_line(tmp_path):
    pdf = handbook.build(tmp_path)
    assert complaints(pdf.with_suffix(".log")) == []
    assert "Errata" in pdf.with_suffix(".toc").read_text("utf-8")
    assert "A factor" in pdf.with_suffix(".tex").read_text("utf-8")
