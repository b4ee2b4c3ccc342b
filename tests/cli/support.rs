use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdin, Command, Stdio};
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;

/// Only a hang ever waits this long.
pub const PATIENCE: Duration = Duration::from_secs(60);

pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

pub fn copy_folder(from: &Path, to: &Path) {
    std::fs::create_dir_all(to).unwrap();
    for entry in std::fs::read_dir(from).unwrap().map(Result::unwrap) {
        match entry.path().is_dir() {
            true => copy_folder(&entry.path(), &to.join(entry.file_name())),
            false => drop(std::fs::copy(entry.path(), to.join(entry.file_name())).unwrap()),
        }
    }
}

/// A scratch folder with copies of the shipped files, and a record store and socket of its own.
pub struct Sandbox(tempfile::TempDir);

pub struct Output {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Output {
    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, code, "\n{}\n{}", self.stdout, self.stderr);
        self
    }

    #[track_caller]
    pub fn says(self, text: &str) -> Self {
        assert!(
            self.stdout.contains(text) || self.stderr.contains(text),
            "no {text:?} in\n{}\n{}",
            self.stdout,
            self.stderr
        );
        self
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout)
            .unwrap_or_else(|error| panic!("{error}\n{}\n{}", self.stdout, self.stderr))
    }
}

impl Sandbox {
    pub fn new() -> Self {
        let sandbox = Self(tempfile::tempdir().unwrap());
        for folder in ["rigs", "configs", "scripts"] {
            copy_folder(&repository().join(folder), &sandbox.path(folder));
        }
        // Not even a mistake in a test can then reach a real adapter.
        sandbox.edit("configs/testbed.yaml", &[("/dev/ttyUSB0", "../tty")]);
        sandbox
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), content).unwrap();
    }

    #[track_caller]
    pub fn edit(&self, name: &str, edits: &[(&str, &str)]) {
        let mut text = self.read(name);
        for (old, new) in edits {
            assert!(text.contains(old), "{old:?} is not in {name}");
            text = text.replace(old, new);
        }
        self.write(name, text);
    }

    pub fn store(&self) -> rusqlite::Connection {
        rusqlite::Connection::open(self.path("records.db")).unwrap()
    }

    pub fn prepare(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command
            .current_dir(self.0.path())
            .env("RIGDX_DB", self.path("records.db"))
            .env("RIGDX_SOCKET", self.path("socket"));
        command
            .env_remove("RUST_LOG")
            .env_remove("NO_COLOR")
            .env_remove("NOTIFY_SOCKET")
            .stdin(Stdio::null());
        command
    }

    pub fn command(&self, args: &str) -> Command {
        let mut command = self.prepare(env!("CARGO_BIN_EXE_rigdx"));
        command.args(args.split_whitespace());
        command
    }

    pub fn rigdx(&self, args: &str) -> Output {
        finish(self.command(args))
    }

    /// The JSON of a command that succeeds.
    #[track_caller]
    pub fn json(&self, args: &str) -> Value {
        self.rigdx(&format!("{args} --json")).exits(0).json()
    }

    pub fn spawn(&self, args: &str) -> Process {
        Process::start(self.command(args))
    }

    /// A simulator that is ready, and the command that it says to run against it.
    pub fn sim(&self, args: &str) -> (Process, String) {
        let mut sim = self.spawn(&format!("sim {args}"));
        let command = sim.expect("  rigdx run ").trim().trim_start_matches("rigdx ").to_owned();
        (sim, command)
    }

    /// By `cp`: a file that this process has open for writing while another test forks cannot be run.
    pub fn copy_binary(&self) {
        let mut command = self.prepare("cp");
        command.args([env!("CARGO_BIN_EXE_rigdx"), "rigdx"]);
        finish(command).exits(0);
    }

    pub fn daemon(&self, args: &str) -> Process {
        let mut daemon = self.spawn(&format!("daemon {args}"));
        daemon.expect("Serving");
        daemon
    }

    /// Sends a request over the daemon's socket as it is, and gives the connection.
    pub fn connect(&self, method: &str, path: &str, body: &str) -> BufReader<UnixStream> {
        let mut stream = UnixStream::connect(self.path("socket")).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        // The daemon may answer and hang up before an oversized body is through.
        let _ = write!(
            stream,
            "{method} {path} HTTP/1.0\r\nContent-Length: {}\r\n\r\n{body}",
            body.len()
        );
        BufReader::new(stream)
    }

    pub fn http(&self, method: &str, path: &str, body: &str) -> (u16, Value) {
        // Hanging up on an unread body resets the connection, after the answer's last byte.
        let mut answer = String::new();
        let _ = std::io::Read::read_to_string(&mut self.connect(method, path, body), &mut answer);
        let last = answer.lines().last().unwrap();
        (answer[9..12].parse().unwrap(), serde_json::from_str(last).unwrap())
    }

    pub fn events(&self) -> impl Iterator<Item = Value> + use<> {
        let deadline = std::time::Instant::now() + PATIENCE;
        let lines = self.connect("GET", "/v1/events", "").lines().map(Result::unwrap);
        let lines = lines.inspect(move |_| {
            assert!(std::time::Instant::now() < deadline, "the event never came")
        });
        lines.filter_map(|line| serde_json::from_str(line.strip_prefix("data: ")?).ok())
    }

    /// Waits until the daemon's status is as wanted.
    pub fn await_status(&self, is_wanted: impl Fn(&Value) -> bool) -> Value {
        let status = |event: Value| event.get("snapshot").unwrap_or(&event).get("status").cloned();
        self.events().filter_map(status).find(is_wanted).unwrap()
    }
}

pub fn finish(command: Command) -> Output {
    let output = assert_cmd::Command::from_std(command).timeout(PATIENCE * 3).output().unwrap();
    let text = |bytes: Vec<u8>| String::from_utf8(bytes).unwrap();
    Output {
        code: output.status.code().unwrap_or(-1),
        stdout: text(output.stdout),
        stderr: text(output.stderr),
    }
}

/// A process in the background, killed when dropped.
pub struct Process {
    child: Child,
    pub stdin: Option<ChildStdin>,
    lines: Receiver<String>,
    /// The lines of stdout and stderr that have been looked at.
    pub seen: Vec<String>,
}

impl Process {
    pub fn start(mut command: Command) -> Self {
        let (reader, writer) = std::io::pipe().unwrap();
        let mut child = command
            .stdin(Stdio::piped())
            .stdout(writer.try_clone().unwrap())
            .stderr(writer)
            .spawn()
            .unwrap();
        let (sender, lines) = channel();
        std::thread::spawn(move || {
            BufReader::new(reader)
                .lines()
                .map_while(Result::ok)
                .try_for_each(|line| sender.send(line))
        });
        Self { stdin: child.stdin.take(), child, lines, seen: Vec::new() }
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    /// Waits for the next line that holds `text`.
    #[track_caller]
    pub fn expect(&mut self, text: &str) -> String {
        while let Ok(line) = self.lines.recv_timeout(PATIENCE) {
            self.seen.push(line.clone());
            if line.contains(text) {
                return line;
            }
        }
        panic!("no {text:?} in\n{}", self.seen.join("\n"));
    }

    pub fn type_line(&mut self, line: &str) {
        writeln!(self.stdin.as_mut().unwrap(), "{line}").unwrap();
    }

    pub fn end_input(&mut self) {
        self.stdin = None;
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.pid() as i32), signal).unwrap();
    }

    /// Waits for the end. All that it wrote is in `stdout`.
    pub fn wait(mut self) -> Output {
        while let Ok(line) = self.lines.recv_timeout(PATIENCE) {
            self.seen.push(line);
        }
        let code = exit_code(&mut self.child).unwrap_or(-1);
        Output { code, stdout: self.seen.join("\n"), stderr: String::new() }
    }

    pub fn end(self, signal: Signal) -> Output {
        self.signal(signal);
        self.wait()
    }

    /// Ends a simulator, and checks that it saw switching, nothing unsafe, and an open rig last.
    #[track_caller]
    pub fn assert_left_open(self) -> String {
        let log = self.end(Signal::SIGTERM).stdout;
        let last = log.lines().rfind(|line| line.contains("closed: ") || line.contains("all open"));
        assert!(
            last.is_some_and(|line| line.contains("all open")) && !log.contains("VIOLATION"),
            "{log}"
        );
        log
    }
}

/// Fails where the process hangs.
#[track_caller]
pub fn exit_code(child: &mut Child) -> Option<i32> {
    let deadline = std::time::Instant::now() + PATIENCE;
    loop {
        if let Some(status) = child.try_wait().unwrap() {
            return status.code();
        }
        assert!(std::time::Instant::now() < deadline, "the process has not ended");
        std::thread::sleep(Duration::from_millis(2));
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// Whether a verdict lists this state.
pub fn lists(verdict: &Value, faults: &Value) -> bool {
    verdict["candidates"].as_array().unwrap().iter().any(|candidate| candidate["faults"] == *faults)
}

/// What two runs of one diagnosis have in common.
pub fn essence(run: &Value) -> Value {
    let steps = run["steps"]
        .as_array()
        .unwrap()
        .iter()
        .map(|step| [&step["closed"], &step["readings"], &step["gain"]]);
    serde_json::json!([
        run["stop"],
        run["candidates"],
        run["sensors"],
        run["reward"],
        steps.collect::<Vec<_>>()
    ])
}

pub const CONFIG: &str = "configs/testbed.yaml";
pub const LONG_SETTLE: (&str, &str) = ("settle: 50ms", "settle: 10min");
pub const ANY_PORT: (&str, &str) = ("127.0.0.1:5020", "127.0.0.1:0");
/// Makes a testbed run on real time take milliseconds.
pub const QUICK: [(&str, &str); 2] = [
    ("dead_time: 30ms, settle: 50ms", "dead_time: 1ms, settle: 1ms"),
    ("baud: 19200", "baud: 921600"),
];

pub fn script(sandbox: &Sandbox, trials: &str) {
    sandbox.write(
        "script.yaml",
        format!("version: 1\nconfig: {CONFIG}\nseed: 3\ntrials:\n{trials}\n"),
    );
}

pub fn counts(campaign: &Value) -> [u64; 4] {
    ["trials", "passed", "failed", "skipped"].map(|key| campaign[key].as_u64().unwrap())
}

/// One column of a CSV report.
pub fn column(sandbox: &Sandbox, file: &str, name: &str) -> Vec<String> {
    let mut reader = csv::Reader::from_path(sandbox.path(file)).unwrap();
    let place = reader.headers().unwrap().iter().position(|own| own == name).unwrap();
    reader.records().map(|row| row.unwrap()[place].to_owned()).collect()
}
