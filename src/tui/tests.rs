use ratatui::Terminal;
use ratatui::backend::TestBackend;
use ratatui::crossterm::event::{KeyCode, KeyEvent};
use ratatui::style::Color;
use tokio_util::sync::CancellationToken;

use super::app::{App, Dialog, Input, Order};
use super::screen;
use crate::campaign::Progress;
use crate::daemon::api::{Activity, Holder, Message, Position, State, Status, Timed};
use crate::diagram::{Place, Plan};
use crate::record::Event;
use crate::rig::testing::{self, shipped};
use crate::run::Run;
use crate::run::testing::{Lab, edited};
use crate::station::{LinkHealth, Mode};

const TIME: &str = "2030-01-02T03:04:05.678Z";

fn send(app: &mut App, message: Message) {
    app.handle(Input::Message(Timed { message, time: TIME.into() }.into()));
}

fn change_status(app: &mut App, change: impl FnOnce(&mut Status)) {
    let mut status = app.snapshot.status.clone();
    change(&mut status);
    send(app, Message::Status { status: status.into() });
}

fn press(app: &mut App, keys: &str) -> Option<Order> {
    let code = |key| if key == '\n' { KeyCode::Enter } else { KeyCode::Char(key) };
    keys.chars().map(|key| app.handle(Input::Key(KeyEvent::from(code(key))))).last().flatten()
}

fn idle(rig: &str) -> App {
    let mut app = App::new(true);
    app.handle(Input::Rig((*shipped(rig)).clone().into()));
    let links = vec![LinkHealth { name: "rs485".into(), up: true, ..Default::default() }];
    change_status(&mut app, |status| {
        *status = Status { mock: true, online: true, links, ..Status::default() }
    });
    app
}

/// The UI after the events of a real mock run, up to the proposal of action `steps + 1`.
async fn after_run(steps: usize) -> App {
    let config = edited("testbed", &[]);
    let (lab, events) = (Lab::new(&config, Mode::Once).await, std::sync::Mutex::new(Vec::new()));
    lab.inject("RL=degraded,VAR=stuck_low");
    let run = Run {
        shows_belief: true,
        injected: lab.bench.injected(),
        ..Run::new(&CancellationToken::new())
    };
    let report =
        run.diagnose(lab.session(&|event| events.lock().unwrap().push(event.clone()))).await.report;
    let mut app = idle("testbed");
    for event in
        events.into_inner().unwrap().into_iter().chain([Event::Finished { report: report.into() }])
    {
        let is_last = matches!(event, Event::Proposed(_))
            && app.snapshot.run.as_ref().unwrap().steps.len() == steps;
        change_status(&mut app, |status| match &event {
            Event::Started { .. } => {
                let holder = Holder {
                    user: "lab".into(),
                    pid: None,
                    since: TIME.into(),
                    activity: Activity::Diagnosis,
                    detached: false,
                    until: None,
                };
                (status.state, status.holder) = (State::Running, Some(holder));
            }
            Event::Step(step) => {
                (status.closed, status.sensors) = (step.closed.clone(), step.values.clone())
            }
            Event::Opened { .. } => *status = idle("testbed").snapshot.status,
            _ => {}
        });
        send(&mut app, Message::Run(event));
        if is_last {
            break;
        }
    }
    app
}

fn render(app: &mut App, width: u16, height: u16) -> TestBackend {
    let mut terminal = Terminal::new(TestBackend::new(width, height)).unwrap();
    terminal.draw(|frame| screen::draw(frame, app)).unwrap();
    terminal.backend().clone()
}

#[tokio::test(start_paused = true)]
async fn the_main_screens() {
    insta::assert_snapshot!("idle", render(&mut idle("testbed"), 80, 24));
    insta::assert_snapshot!("verdict", render(&mut after_run(usize::MAX).await, 80, 24));
    let app = &mut after_run(2).await;
    insta::assert_snapshot!("running", render(app, 80, 24));
    insta::assert_snapshot!("running_large", render(app, 160, 48));
    press(app, "3");
    insta::assert_snapshot!("log", render(app, 80, 24));
    press(app, "1?");
    insta::assert_snapshot!("help", render(app, 80, 24));
    press(app, " ");
    change_status(app, |status| {
        (status.state, status.trip, status.mock) =
            (State::Tripped, Some("the device `relays` is silent".into()), false);
        (status.unconfirmed, status.links[0].up) = (vec!["K1".into(), "K2".into()], false);
    });
    insta::assert_snapshot!("tripped", render(app, 80, 24));
}

#[test]
fn the_other_rigs_and_the_campaign() {
    insta::assert_snapshot!("adapt", render(&mut idle("adapt"), 240, 60));
    insta::assert_snapshot!("paper_large", render(&mut idle("paper-large"), 160, 30));
    let app = &mut idle("testbed");
    let progress = Progress {
        id: 4,
        trials: 21,
        passed: 6,
        failed: 1,
        seconds_left: Some(95.0),
        ..Progress::default()
    };
    send(app, Message::Progress { progress: progress.into() });
    press(app, "5");
    insta::assert_snapshot!("campaign", render(app, 80, 10));
}

#[tokio::test(start_paused = true)]
async fn every_name_of_the_testbed_is_in_the_diagram_at_80_by_24() {
    for app in [&mut idle("testbed"), &mut after_run(2).await] {
        let screen = render(app, 80, 24).to_string();
        let diagram: String = screen.lines().flat_map(|line| line.chars().take(47)).collect();
        let rig = shipped("testbed");
        for name in rig
            .component_names()
            .chain(rig.sensor_names())
            .chain(rig.buses.iter().map(String::as_str))
        {
            assert!(
                diagram.contains(&format!(" {name} ")) && !screen.contains("more"),
                "{name} in\n{screen}"
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn without_the_daemon_nothing_is_shown_as_current() {
    let app = &mut after_run(2).await;
    app.handle(Input::Lost("gone".into()));
    let screen = render(app, 80, 24).to_string();
    assert!(
        screen.contains("STALE")
            && !["RUNNING", "[■] K", "[ ] K", ".0 V", "●━"]
                .iter()
                .any(|text| screen.contains(text)),
        "{screen}"
    );
}

#[tokio::test(start_paused = true)]
async fn every_view_and_dialog_survives_any_size_and_honours_no_color() {
    let app = &mut after_run(3).await;
    app.has_colour = false;
    for keys in ["1", "2", "3", "4", "5", "1?", " t", " ijjj"] {
        press(app, keys);
        for (width, height) in [0, 1, 2, 3, 5, 9, 20, 41, 80, 300]
            .into_iter()
            .flat_map(|w| [0, 1, 2, 3, 4, 7, 24, 40, 99].map(|h| (w, h)))
        {
            assert!(render(app, width, height).buffer().content.iter().all(|cell| (
                cell.fg, cell.bg
            ) == (
                Color::Reset,
                Color::Reset
            )));
        }
    }
}

#[test]
fn control_characters_from_the_daemon_never_reach_the_screen() {
    let app = &mut idle("testbed");
    let hostile = "a\x1b[2J\x07\u{9b}\u{202e}b";
    change_status(app, |status| {
        (status.trip, status.links[0].name) = (Some(hostile.into()), hostile.into())
    });
    send(app, Message::Notice { text: hostile.into() });
    app.handle(Input::Refused(hostile.into()));
    assert!(
        render(app, 160, 48)
            .buffer()
            .content
            .iter()
            .all(|cell| !cell.symbol().contains(crate::text::is_control))
    );
}

#[test]
fn on_a_live_rig_a_closing_needs_confirming_and_an_opening_does_not() {
    let app = &mut idle("testbed");
    assert!(
        matches!(press(app, "tj\n"), Some(Order::Switch(switch)) if switch.contactors.contains_key("K2") && switch.hold)
    );
    change_status(app, |status| (status.mock, status.closed) = (false, vec!["K2".into()]));
    assert!(
        press(app, "t\n").is_none()
            && app.dialog == Some(Dialog::Confirm("K1".into(), Position::Closed))
    );
    assert!(press(app, "\n").is_none() && app.dialog.is_none());
    assert!(press(app, "t\ny").is_some() && press(app, "tj\n").is_some());
    assert!(press(app, "i\n").is_none());
}

#[tokio::test(start_paused = true)]
async fn the_real_circuits_fit_the_smallest_screen() {
    for (name, closed) in
        [("battery-unit", "KN KP KL"), ("ups", "KIN KBAT KOUT"), ("microgrid", "KA KC K1")]
    {
        let lab = Lab::new(&edited(name, &[]), Mode::Once).await;
        lab.close(closed).await;
        let look =
            crate::record::Look::of(lab.bench.config(), &lab.station.measure().await.unwrap());
        let app = &mut idle(name);
        change_status(app, |status| (status.closed, status.sensors) = (look.closed, look.values));
        let screens =
            [(80, 24), (160, 48)].map(|(width, height)| render(app, width, height).to_string());
        let rig = &lab.bench.model.rig;
        for part in rig.component_names().chain(rig.sensor_names()) {
            assert!(screens.iter().all(|screen| screen.contains(part)), "{part}\n{}", screens[0]);
        }
        insta::assert_snapshot!(name, screens.concat());
    }
}

#[test]
fn any_rig_is_laid_out_without_overlaps() {
    let random = (0..500).map(|seed| testing::random(&mut fastrand::Rng::with_seed(seed)));
    for rig in ["testbed", "paper-small", "paper-large", "ladder", "adapt", "adapt-loads", "ups"]
        .map(shipped)
        .into_iter()
        .chain(random)
        .chain((0..300).map(|seed| testing::random_circuit(&mut fastrand::Rng::with_seed(seed))))
    {
        let Plan { bars, places, branches, .. } = Plan::of(&rig);
        let text = &rig.source.text;
        for (place, a) in bars.iter().enumerate() {
            assert!(
                bars[..place]
                    .iter()
                    .all(|b| a.level != b.level || a.last < b.first || b.last < a.first),
                "{text}"
            );
        }
        let mut taken = std::collections::HashSet::new();
        for place in &places {
            match *place {
                Place::Tie { left, right } => assert!(
                    bars[left].level == bars[right].level && bars[left].last < bars[right].first,
                    "{text}"
                ),
                Place::Drop { column, upper, lower } => {
                    let mut levels = upper.map_or(0, |bus| bars[bus].level + 1)..=bars[lower].level;
                    assert!(
                        !levels.is_empty() && levels.all(|level| taken.insert((column, level))),
                        "{text}"
                    );
                    assert!(
                        upper
                            .into_iter()
                            .chain([lower])
                            .all(|bus| (bars[bus].first..=bars[bus].last).contains(&column))
                    );
                }
            }
        }
        assert_eq!(places.len(), branches.len());
        assert!(
            (0..rig.components.len())
                .all(|part| branches.iter().any(|branch| branch.component == part))
        );
    }
}

#[test]
fn a_slow_decay_shows_in_the_trend_and_noise_does_not() {
    let mut app = idle("testbed");
    for second in 0..8 {
        let mut status = app.snapshot.status.clone();
        for (name, value) in
            [("VAL", 24.0 + 0.02 * f64::from(second % 2)), ("VDL", 28.0 - f64::from(second))]
        {
            let value =
                crate::record::Value { value: Some(value), unit: "V".into(), ..Default::default() };
            status.sensors.insert(name.into(), value);
        }
        let (message, time) =
            (Message::Status { status: status.into() }, format!("2030-01-02T03:04:1{second}Z"));
        app.handle(Input::Message(Timed { message, time }.into()));
    }
    press(&mut app, "6");
    let screen = render(&mut app, 80, 24).to_string();
    assert!(
        screen.contains("█▇▆▅▄▃▂▁   21.0 V  21.0 to 28.0 V") && screen.contains("▄▅▄▅▄▅▄▅"),
        "{screen}"
    );
}
