//! One run of the `runoff` binary.

use std::ffi::OsStr;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, ExitStatus, Stdio};

use rustix::process::{Pid, Signal, kill_process, kill_process_group};
use serde_json::Value;
use tempfile::NamedTempFile;

use super::wait_for;

/// A command line, still open to more arguments.
pub(crate) struct Invocation(Command);

pub(crate) fn runoff(args: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Invocation {
    let program = std::env::var_os("RUNOFF_BIN").unwrap_or(env!("CARGO_BIN_EXE_runoff-under-test").into());
    Invocation(Command::new(program)).args(args)
}

/// The binary that holds runtime versions 1 and 2.
pub(crate) fn runoff_upgraded(args: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Invocation {
    Invocation(Command::new(env!("CARGO_BIN_EXE_runoff-upgraded"))).args(args)
}

impl Invocation {
    pub(crate) fn env(mut self, name: &str) -> Self {
        self.0.env(name, "1");
        self
    }

    pub(crate) fn args(mut self, args: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Self {
        self.0.args(args);
        self
    }

    pub(crate) fn flag(self, name: &str, value: impl AsRef<OsStr>) -> Self {
        self.args([name.as_ref(), value.as_ref()])
    }

    pub(crate) fn in_folder(mut self, folder: &std::path::Path) -> Self {
        self.0.current_dir(folder);
        self
    }

    /// Starts it as a shell starts a job: in a process group of its own, which Ctrl-C reaches as a whole.
    pub(crate) fn spawn_as_job(mut self) -> Process {
        self.0.process_group(0);
        self.spawn()
    }

    pub(crate) fn spawn(mut self) -> Process {
        let [stdout, stderr] = [(); 2].map(|()| NamedTempFile::new().unwrap());
        self.0.stdin(Stdio::piped()).stdout(stdout.reopen().unwrap()).stderr(stderr.reopen().unwrap());
        let label = format!("{:?}", Vec::from_iter(self.0.get_args()));
        Process { label, child: self.0.spawn().expect("the binary starts"), stdout, stderr }
    }

    /// Runs it to a successful end, and gives its stdout.
    #[track_caller]
    pub(crate) fn succeeds(self) -> String {
        self.spawn().succeeds()
    }

    /// Runs it with `--json`, and gives the one value that it prints.
    #[track_caller]
    pub(crate) fn json(self) -> Value {
        self.args(["--json"]).spawn().json()
    }

    /// Checks that it fails with a one-line message that holds each of `causes`.
    #[track_caller]
    pub(crate) fn fails_with(self, causes: &[&str]) {
        let mut process = self.spawn();
        assert_eq!(process.wait().code(), Some(1));
        let message = process.stderr();
        assert!(message.starts_with("error: ") && message.lines().count() == 1, "not one message: {message:?}");
        for cause in causes {
            assert!(message.contains(cause), "{message:?} lacks {cause:?}");
        }
    }
}

/// A child process. Dropping it is `kill -9`.
pub(crate) struct Process {
    label: String,
    child: Child,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
}

impl Process {
    pub(crate) fn stdout(&self) -> String {
        text_of(&self.stdout)
    }

    pub(crate) fn stderr(&self) -> String {
        text_of(&self.stderr)
    }

    /// Waits until the process, which must not end first, has printed or logged `text`.
    #[track_caller]
    pub(crate) fn wait_for_output(&mut self, text: &str) {
        let found = wait_for(&format!("the output {text:?}"), || {
            let ended = !self.is_running();
            let found = self.stderr().contains(text) || self.stdout().contains(text);
            (found || ended).then_some(found)
        });
        assert!(found, "the process ended without printing {text:?}");
    }

    /// Gives `line` as the whole of its stdin.
    pub(crate) fn type_in(&mut self, line: &str) {
        std::io::Write::write_all(&mut self.child.stdin.take().unwrap(), line.as_bytes()).unwrap();
    }

    pub(crate) fn id(&self) -> u32 {
        self.child.id()
    }

    pub(crate) fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    pub(crate) fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// Only for a process from [`Invocation::spawn_as_job`].
    pub(crate) fn press_ctrl_c(&self) {
        kill_process_group(Pid::from_child(&self.child), Signal::INT).unwrap();
    }

    #[track_caller]
    pub(crate) fn wait(&mut self) -> ExitStatus {
        wait_for("a process to end", || self.child.try_wait().unwrap())
    }

    #[track_caller]
    pub(crate) fn succeeds(&mut self) -> String {
        let status = self.wait();
        assert!(status.success(), "{} ended with {status}", self.label);
        self.stdout()
    }

    #[track_caller]
    pub(crate) fn json(&mut self) -> Value {
        serde_json::from_str(&self.succeeds()).expect("one JSON value on stdout")
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let earlier_end = self.child.try_wait();
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            let output = self.stdout() + &self.stderr();
            let lines = Vec::from_iter(output.lines());
            let tail = lines[lines.len().saturating_sub(40)..].join("\n");
            eprintln!("---- runoff {} (exit: {earlier_end:?})\n{tail}", self.label);
        }
    }
}

fn text_of(file: &NamedTempFile) -> String {
    String::from_utf8_lossy(&std::fs::read(file).unwrap_or_default()).into_owned()
}
