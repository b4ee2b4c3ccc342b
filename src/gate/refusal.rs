//! Why the gate says no, and the way out.

use std::fmt;

use super::Suspect;
use super::evidence::RECENT;
use crate::diagnosis::{Caution, Objection, describe};
use crate::rig::{Action, Change, Move, State};
use crate::text;

#[derive(Debug, Clone, PartialEq)]
pub struct Refusal {
    pub cause: Cause,
    pub suspects: Vec<Suspect>,
}

/// Each `String` of its own is an interlock's name.
#[derive(Debug, Clone, PartialEq)]
pub enum Cause {
    /// Even a healthy rig would break it.
    Interlock(String),
    /// The sensors have not been read as the rig stands.
    Unread,
    /// These sensors read high, and no state of the rig says why.
    Unexplained(Vec<String>),
    /// The `culprit` is the likeliest hazards in words, and the interlock that they break.
    Risk {
        risk: f64,
        max_risk: f64,
        culprit: Option<(String, String)>,
    },
    OneFault {
        fault: String,
        interlock: String,
    },
    Suspects {
        faults: String,
        interlock: String,
    },
    /// The sensor watches one of the interlock's conditions, and does not show that it holds.
    Unconfirmed {
        sensor: String,
        interlock: String,
    },
    TwoChangeovers,
    /// With what stands against going straight there.
    NoWayBack(Option<Box<Cause>>),
    /// The station's own: the `max_closed` of this contactor would cut the way back short.
    NoTime(String),
    /// With what stands against releasing the injectors at rest.
    NoRelease(Box<Cause>),
    /// The rig is to be read at this action first, which is part of the way.
    Stage(Action),
    /// This fault must be absent, and no recent reading would have shown that.
    Stale(String),
    /// This fault would break it, and the injected ones would have kept that from showing.
    Masked {
        fault: String,
        interlock: String,
    },
    /// This fault was made by hand for another trial, and so nobody knows what is injected.
    LeftOver(String),
    /// An injected fault would break it.
    Veto(String),
}

impl Cause {
    pub(super) fn of(objection: Objection, caution: &Caution, change: Change) -> Self {
        let rig = caution.rig();
        let broken = |state: &State| {
            rig.broken_by(change, state).map(|rule| rig.interlock_name(rule)).unwrap_or_default()
        };
        match objection {
            Objection::TwoChangeovers => Self::TwoChangeovers,
            Objection::NoWayBack(from) => {
                let back = Change::Step(Move { from, to: rig.rest });
                Self::NoWayBack(
                    caution
                        .check(back)
                        .err()
                        .map(|objection| Self::of(objection, caution, back).into()),
                )
            }
            Objection::Breach(state) if state.is_healthy() => Self::Interlock(broken(&state)),
            Objection::Breach(state) => {
                Self::Suspects { faults: describe(&state.by_name(rig)), interlock: broken(&state) }
            }
            Objection::Risk { risk, max_risk, assumed } => Self::Risk {
                risk,
                max_risk,
                culprit: caution.belief.likeliest_breach(change, &assumed),
            },
            Objection::OneFault { fault, assumed } => {
                Self::OneFault { fault: fault.name(rig), interlock: broken(&assumed.with(fault)) }
            }
        }
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Cause::Interlock(name) | Cause::Veto(name) => {
                write!(f, "refused by the interlock `{name}`")?;
            }
            Cause::Unconfirmed { sensor, interlock } => {
                write!(
                    f,
                    "refused by the interlock `{interlock}`: {sensor} does not show that it holds"
                )?;
            }
            Cause::Masked { fault, interlock } => write!(
                f,
                "refused by the interlock `{interlock}`: {fault} would break it, and with what is injected no reading has ruled that out"
            )?,
            Cause::LeftOver(fault) => {
                write!(f, "refused, since {fault} may still be injected from an earlier campaign")?
            }
            Cause::NoRelease(why) => write!(
                f,
                "refused, since the injectors are released together at the end. That would be {why}"
            )?,
            Cause::NoTime(contactor) => write!(
                f,
                "refused, since the way back to rest would take longer than is left of the `max_closed` of {contactor}; take this step sooner, or shorten `settle` or `settle_off`"
            )?,
            Cause::TwoChangeovers => f.write_str("refused: changeovers move one at a time")?,
            Cause::NoWayBack(why) => {
                f.write_str("refused, since no safe way would lead back to rest")?;
                why.iter().try_for_each(|why| write!(f, ". The step to rest would be {why}"))?
            }
            Cause::Stale(fault) => write!(
                f,
                "refused as too great a risk: {fault} would break an interlock, and would not have shown in any reading of the last {} minutes",
                RECENT.as_secs() / 60
            )?,
            Cause::Unread | Cause::Stage(_) => {
                f.write_str("refused: the sensors have not been read")?;
            }
            Cause::Unexplained(sensors) => {
                write!(
                    f,
                    "refused: the rig may be live where it should not be, at {}, and no fault in the rig file \
                     explains that; look for a weld, an inverted output or a wiring mistake",
                    text::series(sensors, "and")
                )?;
            }
            Cause::Risk { risk, max_risk, culprit } => {
                let risk = text::significant(*risk);
                write!(
                    f,
                    "refused: the risk of breaking an interlock is {risk}, and `max_risk` is {max_risk}"
                )?;
                if let Some((faults, interlock)) = culprit {
                    write!(f, " (with {faults}, it breaks `{interlock}`)")?;
                }
            }
            Cause::OneFault { fault, interlock } => write!(
                f,
                "refused as too great a risk: {fault} alone would break `{interlock}`, and no reading rules that out"
            )?,
            Cause::Suspects { faults, interlock } => write!(
                f,
                "refused as too great a risk: a known fault, {faults}, would break `{interlock}`"
            )?,
        }
        Ok(())
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.cause.fmt(f)?;
        let is_doubt = matches!(
            self.cause,
            Cause::Stale(_)
                | Cause::LeftOver(_)
                | Cause::Risk { .. }
                | Cause::OneFault { .. }
                | Cause::Suspects { .. }
        );
        match self.suspects.is_empty() {
            true if !is_doubt => Ok(()),
            false if !is_doubt && !matches!(self.cause, Cause::NoWayBack(_)) => Ok(()),
            true => f.write_str("; a diagnosis can rule faults out"),
            false => write!(
                f,
                ". Evidence: {}. To lift it, {}",
                text::join(&self.suspects, "; "),
                Suspect::way_out(&self.suspects)
            ),
        }
    }
}
