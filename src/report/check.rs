//! The next check by hand, in words.

use super::conclusion::Conclusion;
use crate::diagnosis::{Check, CheckNext, Diagnosis, Outcome, Stop};
use crate::record::Question;

pub fn describe_check(diagnosis: &Diagnosis, check: Check, stop: Option<Stop>) -> CheckNext {
    CheckNext::of(diagnosis, check, stop, |verdict| Conclusion::of(verdict).finding())
}

/// For a verdict. Whoever makes the check starts from rest.
pub fn check_next(diagnosis: &Diagnosis, stop: Option<Stop>) -> Option<CheckNext> {
    let mut rested = diagnosis.clone();
    rested.has_rested = true;
    Some(describe_check(&rested, rested.check_next(stop, &[])?, stop))
}

/// Each outcome with its meaning: "Dead", and "K4 is stuck open."
pub fn meanings(check: &CheckNext) -> Vec<(String, String)> {
    let is_live_enough = check.outcomes.iter().all(|other| other.outcome != "improper");
    let meaning = |Outcome { outcome, finding, goes_on, .. }: &Outcome| {
        let mut label = match outcome.as_str() {
            "proper" if is_live_enough => "live".into(),
            word => word.replace('_', " "),
        };
        label.get_mut(..1).map(str::make_ascii_uppercase);
        (label, format!("{finding}.{}", if *goes_on { " The diagnosis can go on." } else { "" }))
    };
    check.outcomes.iter().map(meaning).collect()
}

pub fn check_lines(check: &CheckNext) -> Vec<String> {
    let meanings = meanings(check).into_iter().map(|(label, text)| format!("{label}: {text}"));
    [check.instruction.clone()].into_iter().chain(meanings).collect()
}

pub fn choices(answers: &[String], takes_volts: bool) -> String {
    let words = answers.iter().map(String::as_str).chain(takes_volts.then_some("the volts"));
    format!("Answer {}; or skip, or done.", crate::text::series(words, "or"))
}

/// The warning comes first, a sentence to a line.
pub fn question_lines(question: &Question) -> Vec<String> {
    let Question { warning, check, answers, takes_volts, .. } = question;
    let warning = warning.split_inclusive(". ").map(|sentence| sentence.trim_end().to_owned());
    let indented = |(place, line)| if place == 0 { line } else { format!("  {line}") };
    let check = check_lines(check).into_iter().enumerate().map(indented);
    warning.chain(check).chain([choices(answers, *takes_volts)]).collect()
}
