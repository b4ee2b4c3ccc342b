//! What must never happen, and how much risk of it is accepted.

#[derive(Debug, Clone)]
pub struct Interlock {
    pub rule: Rule,
    /// In place of the rig's. It also waives the rule that one fault is never enough.
    pub max_risk: Option<f64>,
}

#[derive(Debug, Clone)]
pub enum Rule {
    NeverParallel(Vec<usize>),
    NeverAllClosed(Vec<usize>),
}

/// The highest accepted chance that an action breaks any of some interlocks.
#[derive(Debug, Clone)]
pub struct Limit {
    pub interlocks: Vec<usize>,
    pub max_risk: f64,
}

impl Limit {
    /// The first covers every interlock, so that its risk is the one to report.
    pub(super) fn all(interlocks: &[Interlock], max_risk: f64) -> Vec<Self> {
        let every = || 0..interlocks.len();
        let own = |place: usize| {
            Some(Self { interlocks: vec![place], max_risk: interlocks[place].max_risk? })
        };
        let shared =
            Self { interlocks: every().filter(|&place| own(place).is_none()).collect(), max_risk };
        if shared.interlocks.len() == interlocks.len() {
            return vec![shared];
        }
        let whole = Self { interlocks: every().collect(), max_risk: 1.0 };
        [whole, shared].into_iter().chain(every().filter_map(own)).collect()
    }

    pub fn accepts(&self, risk: f64) -> bool {
        risk <= self.max_risk * (1.0 + 1e-9)
    }
}
