//! A real NATS server on loopback, the processes that join it, and a bare client of it.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::Stdio;

use serde_json::Value;

use crate::support::harness::{Case, Outcome};
use crate::support::server::{Process, eventually, free_port};

pub(crate) struct Nats {
    process: Option<Process>,
    home: Case,
    pub(crate) port: u16,
    pub(crate) flag: String,
}

impl Nats {
    pub(crate) fn new(settings: &str) -> Self {
        let port = free_port();
        let config =
            format!("listen: '127.0.0.1:{port}'\njetstream {{ store_dir: store }}\n{settings}");
        let (home, flag) =
            (Case::new("").with("nats.conf", config), format!("--nats=nats://127.0.0.1:{port}"));
        let mut nats = Self { process: None, home, port, flag };
        nats.restart();
        nats
    }

    pub(crate) fn kill(&mut self) {
        self.process = None;
    }

    pub(crate) fn restart(&mut self) {
        self.kill();
        self.process = Some(Process::listening(
            self.home.program("nats-server", &["--config=nats.conf"]),
            self.port,
        ));
    }

    /// A node or worker, once it has said that it is there. It has none of the coordinator's files.
    pub(crate) fn join(&self, arguments: &[&str]) -> Process {
        self.home.serve(&[arguments, &[&self.flag]].concat())
    }

    pub(crate) fn node(&self, name: &str) -> Process {
        self.join(&["node", "--name", name])
    }

    /// Waits for a process whose status meets a condition, and gives that.
    pub(crate) fn sees(&self, holds: impl Fn(&Value) -> bool) -> Value {
        let mut found = None;
        eventually(|| {
            let all: Value = serde_json::from_str(
                &self.home.hermis(&["status", "--json", &self.flag]).success(),
            )
            .unwrap();
            found = all["processes"].as_array().unwrap().iter().find(|it| holds(it)).cloned();
            found.is_some()
        });
        found.unwrap()
    }
}

impl Case {
    pub(crate) fn serve(&self, arguments: &[&str]) -> Process {
        let mut command = self.command(arguments);
        let mut process =
            Process(command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap());
        let mut line = String::new();
        BufReader::new(process.0.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
        assert!(line.contains(" on "), "{arguments:?} did not start");
        process
    }

    /// Begins `run --json`, whose output goes to files.
    pub(crate) fn begin(&self, arguments: &[&str]) -> Process {
        let [out, err] =
            ["stdout", "stderr"].map(|name| std::fs::File::create(self.path(name)).unwrap());
        let mut command = self.command(&[&["run", "chain.toml", "--json"], arguments].concat());
        Process(command.stdout(out).stderr(err).spawn().unwrap())
    }

    pub(crate) fn end(&self, mut run: Process) -> Outcome {
        eventually(|| !run.is_running());
        Outcome {
            status: run.0.wait().unwrap().code(),
            stdout: self.read("stdout"),
            stderr: self.read("stderr"),
        }
    }
}

impl Process {
    pub(crate) fn is_running(&mut self) -> bool {
        self.0.try_wait().unwrap().is_none()
    }
}

/// Results without what running them cost.
pub(crate) fn essence(mut results: Value) -> Value {
    results.as_object_mut().unwrap().remove("engine").unwrap();
    results
}

/// Speaks the NATS protocol by hand.
pub(crate) struct Client(BufReader<TcpStream>);

impl Client {
    /// Logs in with `USER:PASSWORD`, if that is not empty.
    pub(crate) fn new(port: u16, credentials: &str) -> Self {
        let stream = TcpStream::connect(("127.0.0.1", port)).unwrap();
        stream.set_read_timeout(Some(std::time::Duration::from_secs(120))).unwrap();
        let (mut client, (user, pass)) =
            (Self(BufReader::new(stream)), credentials.trim().split_once(':').unwrap_or_default());
        assert!(client.line().starts_with("INFO"));
        let greeting = serde_json::json!({ "verbose": false, "user": user, "pass": pass });
        assert_eq!(client.say(format!("CONNECT {greeting}")), "");
        client
    }

    fn line(&mut self) -> String {
        let mut line = String::new();
        assert!(self.0.read_line(&mut line).unwrap() > 0);
        line
    }

    fn write(&mut self, command: &[u8]) {
        self.0.get_mut().write_all(&[command, b"\r\n"].concat()).unwrap();
    }

    /// Gives all that the server says until it has dealt with a command.
    pub(crate) fn say(&mut self, command: impl AsRef<[u8]>) -> String {
        self.write(command.as_ref());
        self.write(b"PING");
        std::iter::repeat_with(|| self.line()).take_while(|line| line != "PONG\r\n").collect()
    }

    pub(crate) fn publish(&mut self, subject: &str, payload: &[u8]) {
        self.write(&[format!("PUB {subject} {}\r\n", payload.len()).as_bytes(), payload].concat());
    }

    /// The next message's subject, or its reply subject if it has one, and its payload.
    pub(crate) fn next(&mut self) -> (String, Vec<u8>) {
        let line =
            std::iter::repeat_with(|| self.line()).find(|line| line.starts_with("MSG")).unwrap();
        let words = Vec::from_iter(line.split_whitespace());
        let mut payload = vec![0; words[words.len() - 1].parse().unwrap()];
        self.0.read_exact(&mut payload).unwrap();
        (words[if words.len() == 5 { 3 } else { 1 }].into(), payload)
    }
}
