//! Faults of the wire and of the devices, by rate or on cue.

use std::str::FromStr;
use std::time::Duration;

use tokio::time::Instant;

use crate::config::Config;
use crate::input::{integer, keyword, probability};
use crate::text;

/// How long a link that vanishes stays away.
const AWAY: Duration = Duration::from_secs(2);
const GATEWAY_WAIT: Duration = Duration::from_secs(1);
const FOR_GOOD: Duration = Duration::from_secs(100 * 365 * 24 * 3600);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum WireFault {
    /// The reply comes after the time-out, or after several.
    Late,
    /// The reply comes in two parts, both in time.
    Split,
    /// The second part comes after the time-out.
    LateTail,
    /// The request is carried out, and the reply is lost.
    Drop,
    /// The request is lost.
    Ignore,
    /// On a network, the request arrives half a time-out after it was given up.
    Linger,
    Corrupt,
    Echo,
    /// A byte or two before the reply.
    Stray,
    /// The device says that it is busy.
    Exception,
    /// A write is acknowledged with another address, or a read answered with too little.
    WrongReply,
    /// A write is acknowledged and not carried out.
    FalseAck,
    /// After a request that nobody answered, the next one to another unit is lost.
    Neighbour,
    /// A network server closes the connection after its reply.
    HangUp,
    /// The same, and it takes no other until it has let go of that one.
    OneConnection,
    /// It closes the connection unless the next request comes soon.
    Idle,
    /// A gateway waits a second for a unit that is silent, and queues the other requests.
    Gateway,
    /// Analog sensors give their mark for "no value", where they have one.
    NoValue,
    /// The device restarts with its outputs off.
    Reboot,
    /// The link disappears, and returns after two seconds.
    Vanish,
    /// The link disappears for good.
    Cut,
    /// The emergency stop is pressed, or released.
    Estop,
}

use WireFault::*;

const NAMES: [(&str, WireFault); 22] = [
    ("late", Late),
    ("split", Split),
    ("late_tail", LateTail),
    ("drop", Drop),
    ("ignore", Ignore),
    ("linger", Linger),
    ("corrupt", Corrupt),
    ("echo", Echo),
    ("stray", Stray),
    ("exception", Exception),
    ("wrong_reply", WrongReply),
    ("false_ack", FalseAck),
    ("neighbour", Neighbour),
    ("hang_up", HangUp),
    ("one_connection", OneConnection),
    ("idle", Idle),
    ("gateway", Gateway),
    ("no_value", NoValue),
    ("reboot", Reboot),
    ("vanish", Vanish),
    ("cut", Cut),
    ("estop", Estop),
];

/// What `noise` stands for: everything that a run should get through.
const NOISE: [WireFault; 10] =
    [Late, Split, LateTail, Drop, Ignore, Corrupt, Echo, Stray, Exception, WrongReply];

/// Written `late=5%,reboot@12`: a share of all requests, or the request with that number.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct WireFaults {
    rates: Vec<(WireFault, f64)>,
    cues: Vec<(WireFault, u64)>,
    /// A share of the sensors' readings, not of the requests.
    pub glitch: f64,
    written: String,
}

impl WireFaults {
    pub fn is_empty(&self) -> bool {
        self.written.is_empty()
    }

    /// Adds one fault. `when` is a rate, or `@` and a request's number.
    pub fn add(&mut self, name: &str, when: &str) -> Result<(), String> {
        let name = keyword(name);
        let kinds = match NAMES.iter().find(|(known, _)| *known == name) {
            Some((_, kind)) => std::slice::from_ref(kind),
            None if name == "noise" => &NOISE,
            None if name == "glitch" && when.starts_with('@') => {
                return Err("`glitch` takes a rate, as in glitch=1%".into());
            }
            None if name == "glitch" => &[],
            None => {
                let known = ["noise", "glitch"].into_iter().chain(NAMES.map(|(name, _)| name));
                return Err(format!(
                    "unknown wire fault `{name}`; {}",
                    text::suggest(&name, known)
                ));
            }
        };
        if let Some(number) = when.strip_prefix('@') {
            let number =
                integer(number).filter(|n| *n > 0).ok_or("a cue is a request's number, from 1")?;
            self.cues.push((kinds[number as usize % kinds.len()], number));
        } else {
            let rate = probability(when).map_err(|message| message.trim().replace('\n', "; "))?;
            if kinds.is_empty() {
                self.glitch = rate;
            }
            self.rates.extend(kinds.iter().map(|kind| (*kind, rate / kinds.len() as f64)));
        }
        if self.rates.iter().map(|(_, rate)| rate).sum::<f64>() > 1.0 + 1e-9 {
            return Err("the rates of the wire faults add up to more than 1".into());
        }
        let (comma, equals) =
            (if self.is_empty() { "" } else { "," }, if when.starts_with('@') { "" } else { "=" });
        self.written += &format!("{comma}{name}{equals}{}", when.replace(' ', ""));
        Ok(())
    }
}

impl FromStr for WireFaults {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut faults = Self::default();
        for item in text.split(',').map(str::trim).filter(|item| !item.is_empty()) {
            let at = item
                .find(['=', '@'])
                .ok_or(format!("write `{item}=5%` for a rate, or `{item}@12` for a cue"))?;
            faults.add(&item[..at], item[at..].trim_start_matches('=').trim())?;
        }
        Ok(faults)
    }
}

impl std::fmt::Display for WireFaults {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(&self.written)
    }
}

/// Decides what happens to each request.
pub struct Saboteur {
    faults: WireFaults,
    pub rng: fastrand::Rng,
    requests: u64,
    pub unplugged: Option<usize>,
    /// For each link, until when it is gone.
    away: Vec<Option<Instant>>,
    /// For each link, until when its gateway has work. That outlasts a connection.
    queued_until: Vec<Instant>,
}

impl Saboteur {
    pub fn new(config: &Config) -> Self {
        let (rng, away) = (fastrand::Rng::with_seed(0), vec![None; config.links.len()]);
        Self {
            faults: WireFaults::default(),
            rng,
            requests: 0,
            unplugged: None,
            away,
            queued_until: vec![Instant::now(); config.links.len()],
        }
    }

    pub fn arm(&mut self, faults: WireFaults, seed: u64) {
        (self.faults, self.requests) = (faults, 0);
        self.rng.seed(seed);
        self.away.fill(None);
    }

    pub fn next(&mut self, link: usize) -> Option<WireFault> {
        if self.unplugged == Some(link) {
            return Some(Ignore);
        }
        self.requests += 1;
        let cued = self.faults.cues.iter().find(|(_, number)| *number == self.requests);
        let mut draw = self.rng.f64();
        let drawn = self.faults.rates.iter().find(|(_, rate)| {
            draw -= rate;
            draw < 0.0
        });
        let fault = cued.map(|(fault, _)| *fault).or(drawn.map(|(fault, _)| *fault));
        if let Some(fault @ (Vanish | Cut)) = fault {
            self.away[link] = Some(Instant::now() + if fault == Cut { FOR_GOOD } else { AWAY });
        }
        fault
    }

    pub fn keep_away(&mut self, link: usize, time: Duration) {
        self.away[link] = self.away[link].max(Some(Instant::now() + time));
    }

    /// When a gateway is done with a request that reaches it at `arrival`.
    pub fn queue(&mut self, link: usize, arrival: Instant, is_silent: bool) -> Instant {
        let wait = if is_silent { GATEWAY_WAIT } else { Duration::ZERO };
        self.queued_until[link] = self.queued_until[link].max(arrival) + wait;
        self.queued_until[link]
    }

    /// When the link returns, if it is gone now.
    pub fn absence(&self, link: usize) -> Option<Instant> {
        self.away[link].filter(|until| Instant::now() < *until)
    }
}
