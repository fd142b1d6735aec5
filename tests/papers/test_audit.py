from dataclasses import replace

from repairq_sym.modelling.prism import read_model
from repairq_sym.papers import audit, catalog, variable_rate
from repairq_sym.papers.claims import Bench

(EQUATION_7,) = [claim for claim in variable_rate.CLAIMS if claim.source == "Eq. 7"]


def test_changing_one_sign_in_a_claim_turns_its_verdict():
    bench = Bench(catalog.model("variable-rate"))
    assert EQUATION_7.verdict(bench).verdict == "proved"
    verdict = replace(EQUATION_7, text=EQUATION_7.text.replace("+ eta^2", "- eta^2")).verdict(bench)
    assert verdict.verdict == "differs"
    assert verdict.counterexample.claimed != verdict.counterexample.derived
    assert not EQUATION_7.is_as_recorded(verdict)


def test_changing_one_rate_in_the_model_file_turns_the_verdicts():
    text = catalog.file_of("variable-rate").read_text().replace("-> eta :", "-> 2*eta :")
    claims = [claim for claim in variable_rate.CLAIMS if claim.source in ("Eq. 1", "Eq. 7", "Theorem 1, R")]
    findings = audit.as_json(audit.audit(claims, Bench(read_model(text, "changed.sm", "changed"))))
    assert [finding["verdict"] for finding in findings] == ["differs"] * 3
    assert all(finding["counterexample"]["point"] and finding["derived"] for finding in findings)
