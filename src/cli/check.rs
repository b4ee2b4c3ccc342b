//! `rigdx check`.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::Serialize;

use super::{Context, Exit, Failure};
use crate::campaign::{Script, Selection};
use crate::config::{Config, ProfileFile};
use crate::diagnosis::Model;
use crate::gate::{Cause, Evidence, Movement, Occasion, permit};
use crate::input::{FileKind, Findings, InputError, Node, Source};
use crate::rig::{Action, Case, Fault, FaultId, Flow, Level, Move, Rig, State, Watches};
use crate::table::ObjectTable;
use crate::text::count;

/// With more, preparing the rig would make `check` slow.
const MOST_STATES_TRIED: usize = 20_000;

#[derive(clap::Args)]
pub struct Args {
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
}

#[derive(Serialize)]
struct Checked {
    file: String,
    ok: bool,
    summary: Option<String>,
    error: Option<String>,
    warnings: Vec<String>,
    hints: Vec<String>,
}

pub fn main(context: &Context, args: &Args) -> Result<Exit, Failure> {
    let console = &context.console;
    let (mut files, mut shown) = (Vec::new(), std::collections::HashSet::new());
    for path in &args.files {
        let file = path.display().to_string();
        let mut hints = Vec::new();
        files.push(match check(path, &mut hints) {
            Ok((summary, warnings)) => {
                let fresh = warnings.iter().filter(|warning| shown.insert(warning.to_string()));
                fresh.for_each(|warning| console.warn(format!("{warning}\n")));
                console.say(format!("{file}: ok, {summary}"));
                hints.iter().for_each(|hint| console.say(format!("  hint: {hint}")));
                Checked { file, ok: true, summary: Some(summary), error: None, warnings, hints }
            }
            Err(error) => {
                console.error(format!("{error}\n"));
                Checked {
                    file,
                    ok: false,
                    summary: None,
                    error: Some(error.to_string()),
                    warnings: vec![],
                    hints,
                }
            }
        });
    }
    let ok = files.iter().all(|file| file.ok);
    console.result(&serde_json::json!({"ok": ok, "files": files}), || None);
    Ok(if ok { Exit::Done } else { Exit::BadInput })
}

fn config_warnings(config: &Config) -> Vec<String> {
    [rig_warnings(&config.rig), config.warnings.clone()].concat()
}

fn rig_warnings(rig: &Arc<Rig>) -> Vec<String> {
    rig.warnings.iter().cloned().chain(stranding(rig)).collect()
}

/// Names the analog inputs that are reduced to a bit, though a degraded part could show on them.
fn level_hint(config: &Config) -> Option<String> {
    let rig = &config.rig;
    let degraded = |part: usize| {
        let can = rig.components[part].faults.iter().any(|(fault, _)| *fault == Fault::Degraded);
        let state: State = [FaultId::new(part, Fault::Degraded)].into_iter().collect();
        can.then(|| Flow::of(rig, Action::of(0..rig.contactors.len()), &state))
    };
    let flows: Vec<_> = (0..rig.components.len()).filter_map(degraded).collect();
    let wasted = rig.sensors.iter().zip(&config.sensors).filter(|(sensor, input)| {
        let Watches::Bus { bus, .. } = sensor.watches else { return false };
        input.analog.is_some()
            && !sensor.reads_level
            && flows.iter().any(|flow| flow.level(bus) == Level::Improper)
    });
    let names = crate::text::series(wasted.map(|(sensor, _)| &sensor.name), "and");
    (!names.is_empty()).then(|| format!("give {names} `reads: level` in the rig file: as one bit, a measured voltage cannot tell a degraded part from a dead one"))
}

/// Names a contactor that a healthy rig cannot move, for want of a way back.
fn stranding(rig: &Arc<Rig>) -> Option<String> {
    if !rig.needs_routes() || !rig.needs_look() || rig.state_count() > MOST_STATES_TRIED {
        return None;
    }
    let (mut evidence, from) = (Evidence::new(&Model::new(rig.clone())), rig.rest);
    evidence.begin(Occasion::Run);
    evidence.observe(Default::default(), Case::default().observe(rig, from), &Default::default());
    (0..rig.contactors.len()).find_map(|contactor| {
        let step = Movement::Switch(Move { from, to: from.toggled(contactor) });
        let refusal = permit(step, &evidence).err().filter(|refusal| matches!(refusal.cause, Cause::NoWayBack(_)))?;
        let name = rig.contactor_name(contactor);
        Some(format!("as a first step, moving {name} would be {refusal}; a sensor that shows the fault at rest would help"))
    })
}

/// What the file is, and its warnings. Its kind is known by its keys.
fn check(path: &Path, hints: &mut Vec<String>) -> Result<(String, Vec<String>), InputError> {
    let source = Source::read(path)?;
    if source.is_sheet() {
        let table = ObjectTable::parse(&source)?;
        let sizes = [
            count(table.object_count(), "object"),
            count(table.groups.len(), "group"),
            count(table.tests.len(), "test"),
        ];
        return Ok((
            format!("a table of {}", crate::text::series(sizes, "and")),
            table.warnings.clone(),
        ));
    }
    let findings = Findings::new(&source);
    let Some(root) = Node::parse(&findings) else { return findings.finish(None) };
    let kind = FileKind::of(&root);
    if kind == Some(FileKind::Campaign) {
        let script = Script::load(path)?;
        let trials = count(Selection::All.count(&script.agenda) as usize, "trial");
        Ok((
            format!("a campaign with {trials}"),
            [config_warnings(&script.config), script.warnings].concat(),
        ))
    } else if kind == Some(FileKind::Config) {
        let config = Config::parse(&source)?;
        hints.extend(level_hint(&config));
        let (devices, links) =
            (count(config.devices.len(), "device"), count(config.links.len(), "link"));
        Ok((
            format!("a config for {} with {devices} on {links}", config.rig.name),
            config_warnings(&config),
        ))
    } else if kind == Some(FileKind::Rig) || root.get("name").is_some() {
        let rig = Arc::new(Rig::parse(&source)?);
        let sizes = [
            count(rig.contactors.len(), "contactor"),
            count(rig.sensors.len(), "sensor"),
            count(rig.state_count(), "state"),
        ];
        Ok((format!("a rig with {}", crate::text::series(sizes, "and")), rig_warnings(&rig)))
    } else if root.has_keys_besides("version") {
        ProfileFile::parse(&source).map(|_| ("a device profile".into(), vec![]))
    } else {
        let help = "observations are checked by `rigdx plan RIG FILE`";
        findings.finish(findings.reject(
            Default::default(),
            "this is no rig, config, profile or campaign script",
            help,
        ))
    }
}
