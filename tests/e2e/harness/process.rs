//! The doorward binary, as a server and as a command.

use std::io::{BufRead, BufReader, Read};
use std::net::SocketAddr;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex};

use super::eventually;

fn doorward(folder: &Path, arguments: &[&str]) -> Command {
    // Another build can be named, to see a test fail without its fix.
    let mut command =
        Command::new(std::env::var("DOORWARD").unwrap_or(env!("CARGO_BIN_EXE_doorward").into()));
    command
        .current_dir(folder)
        .args(arguments)
        .env("RUST_LOG", "trace")
        .stdin(Stdio::null());
    for name in ["HTTPS_PROXY", "https_proxy", "NO_PROXY", "no_proxy"] {
        command.env_remove(name);
    }
    command
}

#[derive(Debug)]
pub struct Output {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Output {
    #[track_caller]
    pub fn success(self) -> String {
        assert_eq!(self.code, Some(0), "{self:?}");
        self.stdout
    }

    #[track_caller]
    pub fn assert_failure(&self, code: i32, says: &str) {
        assert!(
            self.code == Some(code) && self.stderr.contains(says),
            "expected exit {code} and {says:?}: {self:?}"
        );
    }
}

pub async fn run(folder: &Path, arguments: &[&str]) -> Output {
    run_in(folder, arguments, &[]).await
}

pub async fn run_in(folder: &Path, arguments: &[&str], environment: &[(&str, &str)]) -> Output {
    let mut command = doorward(folder, arguments);
    command.envs(environment.iter().copied());
    let output = tokio::task::spawn_blocking(move || command.output())
        .await
        .unwrap()
        .unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Output {
        code: output.status.code(),
        stdout: text(output.stdout),
        stderr: text(output.stderr),
    }
}

pub struct Process {
    child: Child,
    /// Standard output and standard error.
    log: Arc<Mutex<String>>,
    address: Option<SocketAddr>,
}

impl Process {
    pub async fn serve(folder: &Path) -> Self {
        Self::start(folder, &["serve"]).await
    }

    /// Returns once it listens.
    pub async fn start(folder: &Path, arguments: &[&str]) -> Self {
        Self::start_in(folder, arguments, &[]).await
    }

    pub async fn start_in(folder: &Path, arguments: &[&str], environment: &[(&str, &str)]) -> Self {
        let mut child = doorward(folder, arguments)
            .envs(environment.iter().copied())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let log = Arc::default();
        copy_lines(child.stdout.take().unwrap(), &log);
        copy_lines(child.stderr.take().unwrap(), &log);
        let mut process = Self {
            child,
            log,
            address: None,
        };
        let line = process.logged("listening").await;
        let address = regex::Regex::new(r"127\.0\.0\.1:\d+")
            .unwrap()
            .find(&line)
            .unwrap()
            .as_str()
            .parse();
        process.address = Some(address.unwrap());
        process
    }

    pub fn address(&self) -> SocketAddr {
        self.address.unwrap()
    }

    pub fn log(&self) -> String {
        self.log.lock().unwrap().clone()
    }

    /// The first line that holds `text`, once there is one.
    pub async fn logged(&self, text: &str) -> String {
        let find = async || {
            self.log()
                .lines()
                .find(|line| line.contains(text))
                .map(String::from)
        };
        eventually(&format!("the log says {text:?}"), find).await
    }

    pub fn kill(&mut self) {
        self.child.kill().unwrap();
        self.child.wait().unwrap();
    }

    pub fn terminate(&self) {
        self.signal("TERM");
    }

    pub fn signal(&self, name: &str) {
        assert!(
            Command::new("sh")
                .args(["-c", &format!("kill -{name} {}", self.child.id())])
                .status()
                .unwrap()
                .success()
        );
    }

    /// Does something, and waits until the log has one more `text`.
    pub async fn logs_after(&self, text: &str, action: impl FnOnce()) {
        let before = self.log().matches(text).count();
        action();
        eventually(&format!("the log says {text:?} again"), async || {
            (self.log().matches(text).count() > before).then_some(())
        })
        .await;
    }

    pub async fn exit_code(&mut self) -> Option<i32> {
        eventually("it exits", async || self.child.try_wait().unwrap())
            .await
            .code()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            eprintln!("--- doorward's log\n{}", self.log());
        }
    }
}

fn copy_lines(from: impl Read + Send + 'static, log: &Arc<Mutex<String>>) {
    let log = Arc::clone(log);
    std::thread::spawn(move || {
        for line in BufReader::new(from).lines().map_while(Result::ok) {
            log.lock().unwrap().push_str(&format!("{line}\n"));
        }
    });
}
