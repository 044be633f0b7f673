//! Every scenario gives the expected answers, and a broken protocol does not.

use switchd_srp::{Attribute, Notice};
use switchd_verify::{Answer, Findings, Scenario, check};

fn scenario(name: &str) -> Scenario {
    Scenario::all().into_iter().find(|scenario| scenario.name == name).unwrap()
}

fn answer<'a>(findings: &'a Findings, id: &str) -> &'a Answer {
    findings.answers.iter().find(|answer| answer.id == id).unwrap()
}

#[track_caller]
fn assert_as_expected(name: &str) -> Findings {
    let findings = check(scenario(name));
    let surprises =
        Vec::from_iter(findings.answers.iter().filter(|answer| answer.holds != answer.expected));
    assert!(surprises.is_empty(), "{surprises:#?}");
    findings
}

#[test]
fn srp_neither_terminates_nor_is_consistent() {
    let findings = assert_as_expected("srp");
    assert_eq!(findings.settings, 27 * 32);
    assert!(
        answer(&findings, "Q11").run.last().unwrap().starts_with("for ever after, T is asking")
    );
    assert!(answer(&findings, "Q9").run.iter().any(|step| step.contains("others have taken")));
}

#[test]
fn csrp_does_both() {
    assert_as_expected("csrp");
}

#[test]
fn csrp_survives_haste_a_loss_a_dead_talker_and_a_restart() {
    ["haste", "loss", "death", "restart"].into_iter().for_each(|name| _ = assert_as_expected(name));
}

#[test]
fn two_streams_compete_and_a_message_is_lost() {
    assert_as_expected("rivalry");
}

#[test]
fn bridges_that_do_not_pass_the_final_decision_on_are_found_out() {
    let tamper = |attribute: &mut Attribute| {
        if let Attribute::Notice(Some(notice)) = attribute {
            notice.decision = None;
        }
    };
    let mut broken = scenario("haste");
    broken.tamper = tamper;
    let findings = check(broken);
    assert!(!findings.is_as_expected());
    assert!(!answer(&findings, "Q13").holds && !answer(&findings, "Q14").holds);
}

#[test]
fn bridges_that_accept_whom_the_talker_has_refused_are_found_out() {
    let tamper = |attribute: &mut Attribute| {
        if let Attribute::Notice(Some(Notice { decision: Some(decision), .. })) = attribute {
            decision.yes.append(&mut decision.no);
        }
    };
    let mut broken = scenario("haste");
    broken.tamper = tamper;
    let findings = check(broken);
    assert!(!answer(&findings, "Q13").holds && !answer(&findings, "Q15").holds);
}
