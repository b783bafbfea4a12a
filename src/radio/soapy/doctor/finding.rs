//! One line of the doctor's report.

use serde::Serialize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Verdict {
    Ok,
    /// It will work, but not as well as it could.
    Warning,
    /// It will not work.
    Problem,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Finding {
    pub check: &'static str,
    pub verdict: Verdict,
    pub found: String,
    /// What to change.
    pub advice: Option<String>,
    /// The figure behind the finding, in the unit that `found` gives first.
    pub value: Option<f64>,
}

impl Finding {
    pub(super) fn new(check: &'static str, found: impl Into<String>) -> Self {
        Self { check, verdict: Verdict::Ok, found: found.into(), advice: None, value: None }
    }

    pub(super) fn measuring(self, value: f64) -> Self {
        Self { value: Some(value), ..self }
    }

    pub(super) fn warning_if(self, wrong: bool, advice: impl Into<String>) -> Self {
        self.judged_if(wrong, Verdict::Warning, advice)
    }

    pub(super) fn problem_if(self, wrong: bool, advice: impl Into<String>) -> Self {
        self.judged_if(wrong, Verdict::Problem, advice)
    }

    /// The first advice that applies stands.
    pub(super) fn judged_if(self, wrong: bool, verdict: Verdict, advice: impl Into<String>) -> Self {
        if wrong && self.advice.is_none() {
            Self { verdict, advice: Some(advice.into()), ..self }
        } else {
            self
        }
    }

    /// The errors of the radio say for themselves what to change.
    pub(super) fn refusal(check: &'static str, reason: impl ToString) -> Self {
        Self::new(check, "the node would not start").problem_if(true, reason.to_string())
    }
}
