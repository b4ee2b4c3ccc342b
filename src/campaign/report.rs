//! JUnit XML, CSV and HTML. Results are streamed, so that a long campaign needs no more memory.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use askama::Template;

use super::{Agenda, CampaignEnding, End, Outcome, Selection, Summary, TrialResult};
use crate::diagnosis::describe;
use crate::input::{InputError, check_output, inert};
use crate::page::Chart;
use crate::record::Checked;
use crate::report;
use crate::text;

/// Where the reports go.
#[derive(clap::Args)]
pub struct Reports {
    /// Write JUnit XML
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
    /// Write one CSV row per trial
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
    /// Write a self-contained HTML page
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
}

/// A campaign that has ended.
pub struct Results<'a> {
    pub agenda: &'a Agenda,
    pub selection: Selection,
    pub mock: bool,
    pub closing: &'a CampaignEnding,
    /// The next few stored results with numbers above the given one.
    pub fetch: &'a dyn Fn(u64) -> io::Result<Vec<TrialResult>>,
}

impl Results<'_> {
    /// Visits every selected trial. One that never ran is skipped, or failed if the baseline did.
    fn each(&self, mut visit: impl FnMut(&TrialResult) -> io::Result<()>) -> io::Result<()> {
        let mut after = 0;
        while let page @ [.., last] = (self.fetch)(after)?.as_slice() {
            page.iter().try_for_each(&mut visit)?;
            after = last.number;
        }
        let Some(problem) = self.closing.end.problem() else { return Ok(()) };
        let outcome = if matches!(self.closing.end, End::BaselineFailed(_)) {
            Outcome::Failed
        } else {
            Outcome::Skipped
        };
        let unrun = |trial| {
            TrialResult::unrun(&trial, &self.agenda.rig, outcome, format!("not run: {problem}"))
        };
        self.selection.trials(self.agenda, after).try_for_each(|trial| visit(&unrun(trial)))
    }

    pub fn summary(&self) -> io::Result<Summary> {
        let mut summary = Summary::new(&self.agenda.rig);
        self.each(|result| {
            summary.add(result);
            Ok(())
        })?;
        summary.conclude(self.agenda, self.selection);
        Ok(summary)
    }

    pub fn command(&self, options: &str) -> String {
        let script = text::shell_word(&self.agenda.source.path.to_string_lossy());
        format!("rigdx campaign {script}{} {options}", if self.mock { " --mock" } else { "" })
    }

    pub fn repeat(&self, trial: u64) -> String {
        self.command(&format!("--trial {trial}"))
    }

    fn title(&self) -> String {
        text::one_line(&self.agenda.source.path.file_stem().unwrap_or_default().to_string_lossy())
    }
}

impl Reports {
    /// Finds out now, not after a night of trials, whether the files can be written.
    pub fn check(&self, inputs: &[&Path]) -> Result<(), InputError> {
        [&self.junit, &self.csv, &self.html]
            .into_iter()
            .flatten()
            .try_for_each(|path| check_output(path, inputs))
    }

    /// Tries each, and says what went wrong with any.
    pub fn write(&self, results: &Results, summary: &Summary, inputs: &[&Path]) -> Vec<String> {
        type Writer = fn(&mut dyn Write, &Results, &Summary) -> io::Result<()>;
        let formats: [(_, Writer); 3] =
            [(&self.junit, junit), (&self.csv, csv), (&self.html, html)];
        let failure = |(path, write): (&Option<PathBuf>, Writer)| {
            let path = path.as_ref()?;
            if let Err(refusal) = check_output(path, inputs) {
                return Some(refusal.to_string());
            }
            let written = File::create(path).map(BufWriter::new).and_then(|mut file| {
                write(&mut file, results, summary).and_then(|()| file.flush())
            });
            Some(format!("cannot write {}: {}", path.display(), written.err()?))
        };
        formats.into_iter().filter_map(failure).collect()
    }
}

/// Text for an XML attribute or element.
fn xml(text: &str) -> String {
    // XML has no way to write these two at all.
    let text = text::printable(text).replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}");
    let Ok(escaped) = askama::filters::escape(text, askama::filters::Html);
    escaped.to_string()
}

fn junit(out: &mut dyn Write, results: &Results, summary: &Summary) -> io::Result<()> {
    let (name, Summary { trials, failed, skipped, seconds, .. }) = (xml(&results.title()), summary);
    let trials = trials + summary.requirements.len() as u64;
    let failed = failed + summary.unmet.len() as u64;
    let totals = format!(
        r#"tests="{trials}" failures="{failed}" errors="0" skipped="{skipped}" time="{seconds:.3}""#
    );
    writeln!(out, r#"<?xml version="1.0" encoding="UTF-8"?>"#)?;
    writeln!(out, "<testsuites {totals}>\n  <testsuite name=\"{name}\" {totals}>")?;
    results.each(|result| {
        // The number keeps apart trials of the same name.
        write!(
            out,
            r#"    <testcase name="{}" classname="{name}.trial{}" time="{:.3}">"#,
            xml(&result.name),
            result.number,
            result.seconds
        )?;
        if let Some(grade) = result.grade {
            write!(out, r#"<properties><property name="grade" value="{grade}"/></properties>"#)?;
        }
        let reasons = xml(&result.reasons.join("; "));
        match result.outcome {
            Outcome::Passed => {}
            Outcome::Skipped => write!(out, r#"<skipped message="{reasons}"/>"#)?,
            Outcome::Failed => {
                let details =
                    xml(&format!("{}\n{}", result.steps.join("\n"), results.repeat(result.number)));
                write!(out, r#"<failure message="{reasons}">{details}</failure>"#)?;
            }
        }
        // Few readers show a test case's properties.
        let graded = result.grade.map(|grade| {
            format!("Grade: {}. {}", grade.words(), result.finding.as_deref().unwrap_or_default())
        });
        let checks = result.checks.iter().map(report::checked_line);
        let notes = text::join(graded.into_iter().chain(checks).chain(result.vetoes.clone()), "\n");
        if !notes.is_empty() {
            write!(out, "<system-out>{}</system-out>", xml(&notes))?;
        }
        writeln!(out, "</testcase>")
    })?;
    for requirement in &summary.requirements {
        let (own, line) = (requirement.name, xml(&requirement.line()));
        let body = match requirement.met {
            true => format!("<system-out>{line}</system-out>"),
            false => format!(r#"<failure message="{line}"/>"#),
        };
        writeln!(
            out,
            r#"    <testcase name="require {own}" classname="{name}.require" time="0">{body}</testcase>"#
        )?;
    }
    writeln!(out, "  </testsuite>\n</testsuites>")
}

fn csv(out: &mut dyn Write, results: &Results, _: &Summary) -> io::Result<()> {
    let mut writer = csv::Writer::from_writer(out);
    let columns = "trial,name,outcome,injected,means,found,rank,candidates,actions,stop,seconds,run,\
                   reasons,grade,accused,shown,vetoes,failed_step,timings";
    writer.write_record(columns.split(','))?;
    results.each(|r| {
        fn cell(value: Option<impl ToString>) -> String {
            value.map(|value| value.to_string()).unwrap_or_default()
        }
        let timing = |own: &Checked| Some(format!("step {}: {:.3} s", own.step, own.seconds?));
        let row = [
            r.number.to_string(),
            r.name.clone(),
            r.outcome.to_string(),
            describe(&r.injected()),
            text::join(r.means.values(), " + "),
            cell(r.found.as_ref().map(describe)),
            cell(r.rank),
            cell(r.stop.filter(|_| r.checks.is_empty()).map(|_| r.candidates)),
            cell(r.stop.map(|_| r.actions)),
            cell(r.stop),
            format!("{:.3}", r.seconds),
            cell(r.run),
            r.reasons.join("; "),
            cell(r.grade),
            cell(r.accused.as_ref().map(describe)),
            cell(r.shown),
            r.vetoes.join("; "),
            cell(r.checks.last().filter(|last| !last.problems.is_empty()).map(|last| last.step)),
            text::join(r.checks.iter().filter_map(timing), "; "),
        ];
        Ok(writer.write_record(row.iter().map(|cell| inert(cell)))?)
    })?;
    writer.flush()
}

#[derive(Template)]
#[template(path = "campaign/report.html")]
struct Page<'a> {
    title: String,
    results: &'a Results<'a>,
    summary: &'a Summary,
    charts: [Chart; 2],
    /// The first trials, for looking one up.
    listed: Vec<TrialResult>,
    /// The first sequences, step by step.
    sequences: Vec<TrialResult>,
}

fn html(out: &mut dyn Write, results: &Results, summary: &Summary) -> io::Result<()> {
    const MOST_LISTED: usize = 500;
    let chart = |title, axis, counts: &std::collections::BTreeMap<usize, u64>| {
        Chart::histogram(
            title,
            axis,
            false,
            counts.iter().map(|(n, trials)| (*n, *trials as f64)),
            text::huge,
        )
    };
    let charts = [
        chart("Trials by actions used", "actions", &summary.actions),
        chart("Trials by candidates left", "candidates", &summary.candidates),
    ];
    let mut listed = (results.fetch)(0)?;
    listed.truncate(MOST_LISTED);
    let mut sequences = Vec::new();
    results.each(|result| {
        let is_listed = !result.checks.is_empty() && sequences.len() < MOST_LISTED / 10;
        sequences.extend(is_listed.then(|| result.clone()));
        Ok(())
    })?;
    let title = format!("Campaign {}: {}", results.closing.id, results.title());
    Page { title, results, summary, charts, listed, sequences }.write_into(out)
}
