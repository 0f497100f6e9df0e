//! A PostgreSQL server of a test's own, which it may stop, copy and promote.

use std::fs;
use std::io::Write;
use std::net::TcpListener;
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;

const NOBODY: u32 = 65534;

pub struct PostgresServer {
    /// Holds its data and its socket.
    pub folder: tempfile::TempDir,
    pub port: u16,
    /// PostgreSQL does not run as root.
    user: Option<u32>,
}

impl PostgresServer {
    /// It has the user `wicket`, who needs no password. It is not started.
    pub fn new() -> Self {
        let server = Self::empty();
        server.run("initdb", &["-D", "data", "-U", "wicket", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync"]);
        server.set("fsync = off");
        server
    }

    fn empty() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let user = (folder.path().metadata().unwrap().uid() == 0).then_some(NOBODY);
        chown(folder.path(), user, user).unwrap();
        Self { folder, user, port: free_port() }
    }

    /// A running standby that streams from this one.
    pub fn standby(&self) -> Self {
        let standby = Self::empty();
        let port = self.port.to_string();
        let source = ["-h", "127.0.0.1", "-p", &port, "-U", "wicket"];
        standby.run("pg_basebackup", &[&source[..], &["-D", "data", "-R", "-c", "fast", "--no-sync"]].concat());
        standby.start();
        standby
    }

    /// Takes effect at the next start or reload.
    pub fn set(&self, line: &str) {
        let mut file = fs::File::options().append(true).open(self.data().join("postgresql.conf")).unwrap();
        writeln!(file, "{line}").unwrap();
    }

    /// A file in the data folder that only the server may read.
    pub fn write(&self, name: &str, content: &str) -> PathBuf {
        let file = self.data().join(name);
        fs::write(&file, content).unwrap();
        fs::set_permissions(&file, fs::Permissions::from_mode(0o600)).unwrap();
        chown(&file, self.user, self.user).unwrap();
        file
    }

    pub fn start(&self) {
        let options = format!("-p {} -h 127.0.0.1 -k {}", self.port, self.folder.path().display());
        self.run("pg_ctl", &["-D", "data", "-l", "log", "-o", &options, "start"]);
    }

    /// Ends it as a crash would.
    pub fn kill(&self) {
        self.run("pg_ctl", &["-D", "data", "-m", "immediate", "stop"]);
    }

    pub fn reload(&self) {
        self.run("pg_ctl", &["-D", "data", "reload"]);
    }

    pub fn promote(&self) {
        self.run("pg_ctl", &["-D", "data", "promote"]);
    }

    pub fn url(&self) -> String {
        format!("postgres://wicket@127.0.0.1:{}/postgres", self.port)
    }

    fn data(&self) -> PathBuf {
        self.folder.path().join("data")
    }

    fn command(&self, program: &str, args: &[&str]) -> Command {
        let mut command = Command::new(program);
        if let Some(user) = self.user {
            command.uid(user).gid(user);
        }
        command.args(args).current_dir(self.folder.path());
        command
    }

    fn run(&self, program: &str, args: &[&str]) {
        let output = self.command(program, args).output().unwrap();
        let log = fs::read_to_string(self.folder.path().join("log")).unwrap_or_default();
        assert!(output.status.success(), "{program}: {}{log}", String::from_utf8_lossy(&output.stderr));
    }
}

impl Default for PostgresServer {
    fn default() -> Self {
        Self::new()
    }
}

impl Drop for PostgresServer {
    fn drop(&mut self) {
        // It may have been stopped already.
        let _ = self.command("pg_ctl", &["-D", "data", "-m", "immediate", "stop"]).output();
    }
}

/// Below the range that the kernel hands out, so that no other socket takes it while the server is stopped.
fn free_port() -> u16 {
    static NEXT: std::sync::atomic::AtomicU16 = std::sync::atomic::AtomicU16::new(15_432);
    let candidates = std::iter::repeat_with(|| NEXT.fetch_add(1, std::sync::atomic::Ordering::Relaxed));
    candidates.take(1000).find(|port| TcpListener::bind(("127.0.0.1", *port)).is_ok()).unwrap()
}
