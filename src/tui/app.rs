//! The UI's state, and what each key does to it. No I/O.

use ratatui::crossterm::event::{KeyCode, KeyEvent, KeyModifiers};

use super::answering::Answering;
use super::scroll::moved;
use super::trends::Trends;
use crate::daemon::Snapshot;
use crate::daemon::api::{
    Activity, Answer, Holder, Inject, Message, Position, Start, Switch, Timed,
};
use crate::diagnosis::Faults;
use crate::diagram::Plan;
use crate::record::{Event, Record, RunSummary};
use crate::report;
use crate::rig::{Rig, SensorFault};

pub const STOP_KEY: KeyCode = KeyCode::Char(' ');

/// Further than any list goes.
const FAR: usize = 1 << 30;

pub enum Input {
    Key(KeyEvent),
    Redraw,
    TerminalGone,
    Rig(Box<Rig>),
    Message(Box<Timed>),
    Lost(String),
    Refused(String),
    /// The same, because the station is tripped.
    Tripped,
    Runs(Vec<RunSummary>),
    Record(Box<Record>),
}

/// Something to ask of the daemon.
#[derive(Debug)]
pub enum Order {
    Command(&'static str),
    Start(Start),
    /// Ends this UI's manual switching, and starts a diagnosis.
    Restart,
    Switch(Switch),
    Inject(Inject),
    Answer(Answer),
    ListRuns,
    ShowRun(i64),
}

impl Order {
    pub fn is_stop(&self) -> bool {
        matches!(self, Self::Command("stop"))
    }

    pub fn only_opens(&self) -> bool {
        match self {
            Self::Switch(Switch { contactors, hold: false }) => {
                contactors.values().all(|position| *position == Position::Open)
            }
            _ => matches!(self, Self::Command("stop" | "abort")),
        }
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum View {
    #[default]
    Rig,
    Diagnosis,
    Log,
    Runs,
    Campaign,
    Trends,
}

impl View {
    pub const ALL: [Self; 6] =
        [Self::Rig, Self::Diagnosis, Self::Log, Self::Runs, Self::Campaign, Self::Trends];
}

#[derive(Debug, Clone, PartialEq)]
pub enum Dialog {
    Help,
    /// These two have a cursor.
    Contactors(usize),
    Faults(usize),
    /// On a live rig, before this contactor closes.
    Confirm(String, Position),
    Rejection(String),
    Tripped,
    Check(Answering),
}

/// A line of the fault dialog.
pub enum FaultChoice {
    Secret,
    None,
    One(String, &'static str),
}

#[derive(Default)]
pub struct App {
    pub has_colour: bool,
    pub has_quit: bool,
    pub rig: Option<(Rig, Plan)>,
    pub snapshot: Snapshot,
    pub trends: Trends,
    /// Why the snapshot is out of date, if it is.
    pub stale: Option<String>,
    pub view: View,
    pub dialog: Option<Dialog>,
    /// Columns and rows. Drawing keeps it within what there is to see.
    pub scroll: (usize, usize),
    pub runs: Vec<RunSummary>,
    /// The run that is opened in the list, in words.
    pub record: Option<Vec<String>>,
    pub chosen_run: usize,
}

impl App {
    pub fn new(has_colour: bool) -> Self {
        Self { has_colour, stale: Some("connecting".into()), ..Self::default() }
    }

    pub fn fault_choices(&self) -> Vec<FaultChoice> {
        let mut choices = vec![FaultChoice::Secret, FaultChoice::None];
        if let Some((rig, _)) = &self.rig {
            for part in &rig.components {
                choices.extend(
                    part.faults
                        .iter()
                        .map(|(fault, _)| FaultChoice::One(part.name.clone(), fault.name())),
                );
            }
            for sensor in &rig.sensors {
                let faults =
                    SensorFault::ALL.into_iter().filter(|fault| sensor.can_be(Some(*fault)));
                choices.extend(
                    faults.map(|fault| FaultChoice::One(sensor.name.clone(), fault.name())),
                );
            }
        }
        choices
    }

    pub fn handle(&mut self, input: Input) -> Option<Order> {
        match input {
            Input::Key(key) => return self.press(key),
            Input::Redraw => {}
            Input::TerminalGone => self.has_quit = true,
            Input::Rig(rig) => self.rig = Some(Plan::of(&rig)).map(|plan| (*rig, plan)),
            Input::Message(timed) => {
                let adds_a_run = matches!(
                    timed.message,
                    Message::Run(Event::Finished { .. }) | Message::Snapshot { .. }
                );
                let asked = self.snapshot.status.question.clone();
                let time = timed.time.clone();
                self.snapshot.apply(*timed);
                self.trends.add(&time, &self.snapshot.status);
                // What was chosen for one question must not answer another.
                if self.snapshot.status.question != asked {
                    self.dialog.take_if(|dialog| matches!(dialog, Dialog::Check(_)));
                    self.open_question();
                }
                self.stale = None;
                return (adds_a_run && self.view == View::Runs).then_some(Order::ListRuns);
            }
            Input::Lost(cause) => {
                (self.stale, self.trends) = (Some(cause), Trends::default());
                self.dialog
                    .take_if(|dialog| !matches!(dialog, Dialog::Help | Dialog::Rejection(_)));
            }
            Input::Refused(cause) => self.dialog = Some(Dialog::Rejection(cause)),
            Input::Tripped => self.dialog = Some(Dialog::Tripped),
            Input::Runs(runs) => self.runs = runs,
            Input::Record(record) => {
                (self.record, self.scroll) = (Some(report::record_lines(&record, false)), (0, 0))
            }
        }
        None
    }

    fn open_question(&mut self) {
        if self.snapshot.status.question.is_some() {
            self.dialog = Some(Dialog::Check(Answering::default()));
        }
    }

    fn press(&mut self, key: KeyEvent) -> Option<Order> {
        let is_control = key.modifiers.contains(KeyModifiers::CONTROL);
        match key.code {
            KeyCode::Char('c') if is_control => self.has_quit = true,
            // The stop itself is already on its way.
            STOP_KEY => self.dialog = None,
            _ if is_control => {}
            KeyCode::Char('q') => self.has_quit = true,
            code => match self.dialog.take() {
                Some(dialog) => return self.press_in(dialog, code),
                None => return self.press_in_view(code),
            },
        }
        None
    }

    fn show(&mut self, view: View) -> Option<Order> {
        (self.view, self.record) = (view, None);
        self.scroll = (0, 0);
        (view == View::Runs).then_some(Order::ListRuns)
    }

    fn press_in_view(&mut self, key: KeyCode) -> Option<Order> {
        let status = &self.snapshot.status;
        let is_list = self.view == View::Runs && self.record.is_none();
        match key {
            // An alarm may come while this UI is switching by hand.
            KeyCode::Char('s')
                if status.alarm.is_some()
                    && status.holder.as_ref().is_some_and(is_own_switching) =>
            {
                return Some(Order::Restart);
            }
            KeyCode::Char('s') => return Some(Order::Start(Start::default())),
            KeyCode::Char('n') if status.holder.is_some() => return Some(Order::Command("step")),
            KeyCode::Char('n') => {
                return Some(Order::Start(Start { step: true, ..Start::default() }));
            }
            KeyCode::Char('c') if status.question.is_some() => self.open_question(),
            KeyCode::Char('c') => {
                return Some(Order::Start(Start { ask: true, ..Start::default() }));
            }
            KeyCode::Char('a') => return Some(Order::Command("abort")),
            KeyCode::Char('r') => return Some(Order::Command("reset")),
            KeyCode::Char('t' | 'i') if self.stale.is_some() => {
                self.dialog = self.stale.clone().map(Dialog::Rejection)
            }
            KeyCode::Char('t') => self.dialog = Some(Dialog::Contactors(0)),
            KeyCode::Char('i') if status.mock => self.dialog = Some(Dialog::Faults(0)),
            KeyCode::Char('i') => {
                self.dialog =
                    Some(Dialog::Rejection("This rig is live. Inject with a campaign.".into()))
            }
            KeyCode::Char('?') => self.dialog = Some(Dialog::Help),
            KeyCode::Char(digit @ '1'..='6') => {
                return self.show(View::ALL[digit as usize - '1' as usize]);
            }
            KeyCode::Tab => {
                return self.show(View::ALL[(self.view as usize + 1) % View::ALL.len()]);
            }
            KeyCode::BackTab => {
                return self
                    .show(View::ALL[(self.view as usize + View::ALL.len() - 1) % View::ALL.len()]);
            }
            KeyCode::Esc => self.record = None,
            KeyCode::Enter if is_list => {
                return self.runs.get(self.chosen_run).map(|run| Order::ShowRun(run.id));
            }
            KeyCode::Left | KeyCode::Char('h') => self.scroll.0 = self.scroll.0.saturating_sub(8),
            KeyCode::Right | KeyCode::Char('l') => self.scroll.0 += 8,
            _ if is_list => self.chosen_run = moved(self.chosen_run, key, self.runs.len()),
            // The log is scrolled from its end, so that it follows new lines.
            _ if self.view == View::Log => {
                self.scroll.1 = FAR - moved(FAR - self.scroll.1, key, FAR + 1)
            }
            _ => self.scroll.1 = moved(self.scroll.1, key, FAR),
        }
        None
    }

    /// The dialog stays closed unless it is put back.
    fn press_in(&mut self, dialog: Dialog, key: KeyCode) -> Option<Order> {
        let (rig, _) = self.rig.as_ref()?;
        let status = &self.snapshot.status;
        let switch = |name, position| {
            Order::Switch(Switch {
                contactors: [(name, position)].into(),
                hold: status.holder.is_none(),
            })
        };
        match (dialog, key) {
            (Dialog::Confirm(name, position), KeyCode::Char('y')) => {
                return Some(switch(name, position));
            }
            (Dialog::Tripped, KeyCode::Char('r')) => return Some(Order::Command("reset")),
            (Dialog::Check(_), KeyCode::Char('a')) => return Some(Order::Command("abort")),
            (Dialog::Help | Dialog::Rejection(_) | Dialog::Tripped | Dialog::Confirm(..), _)
            | (_, KeyCode::Esc) => {}
            (Dialog::Check(mut answering), _) => {
                let answer = answering.press(key, status.question.as_ref()?);
                self.dialog = answer.is_none().then_some(Dialog::Check(answering));
                return answer.map(Order::Answer);
            }
            (Dialog::Contactors(place), KeyCode::Enter) => {
                let name = rig.contactor_names().nth(place)?.to_owned();
                let closes = !status.closed.contains(&name);
                let position = if closes { Position::Closed } else { Position::Open };
                let only_opens = !closes && !rig.rest.and(rig.changeovers).closes(place);
                if status.mock || only_opens {
                    return Some(switch(name, position));
                }
                self.dialog = Some(Dialog::Confirm(name, position));
            }
            (Dialog::Faults(place), KeyCode::Enter) => {
                let mut request = Inject::default();
                match self.fault_choices().into_iter().nth(place)? {
                    FaultChoice::Secret => request.random = true,
                    FaultChoice::None => {}
                    FaultChoice::One(part, mode) => {
                        request.faults =
                            toggled(status.injected.clone().unwrap_or_default(), part, mode)
                    }
                }
                return Some(Order::Inject(request));
            }
            (Dialog::Contactors(place), _) => {
                self.dialog = Some(Dialog::Contactors(moved(place, key, rig.contactors.len())))
            }
            (Dialog::Faults(place), _) => {
                self.dialog = Some(Dialog::Faults(moved(place, key, self.fault_choices().len())))
            }
        }
        None
    }
}

fn is_own_switching(holder: &Holder) -> bool {
    holder.activity == Activity::Manual && holder.pid == Some(std::process::id().cast_signed())
}

fn toggled(mut faults: Faults, part: String, mode: &str) -> Faults {
    if faults.shift_remove(&part).is_none_or(|before| before != mode) {
        faults.insert(part, mode.to_owned());
    }
    faults
}
