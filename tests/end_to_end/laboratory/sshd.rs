//! An ssh server on loopback with keys of its own, and an `ssh` that knows only that server, as `bench-2`.

use std::fs;
use std::net::TcpListener;
use std::os::fd::OwnedFd;
use std::os::unix::fs::{MetadataExt, symlink};
use std::path::PathBuf;
use std::process::Command;

use tempfile::TempDir;

use crate::support::{Finished, Lab, PROGRAM, Started};

/// The other machine: its home, with `bin/cooplink` on its `PATH`, and its `tmp`.
pub struct Remote(TempDir);

impl Remote {
    pub fn new() -> Self {
        let remote = Self(TempDir::with_prefix("cooplink-sshd-").unwrap());
        let home = remote.0.path().display();
        ["bin", "tmp", "client"].iter().for_each(|folder| fs::create_dir(remote.path(folder)).unwrap());
        symlink(PROGRAM, remote.path("bin/cooplink")).unwrap();
        for key in ["host-key", "user-key"] {
            Finished::of(
                Command::new("ssh-keygen")
                    .args(["-q", "-t", "ed25519", "-N", "", "-f"])
                    .arg(remote.path(key)),
            )
            .exits(0);
        }
        if remote.path("").metadata().unwrap().uid() == 0 {
            // Run by root, sshd needs the empty folder that its service would make.
            fs::create_dir_all("/run/sshd").unwrap();
        }
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = listener.local_addr().unwrap().port();
        let modules = concat!(env!("CARGO_MANIFEST_DIR"), "/hw/build");
        let write = |name, text: String| fs::write(remote.path(name), text).unwrap();
        write(
            "sshd_config",
            format!(
                "HostKey {home}/host-key\nAuthorizedKeysFile {home}/user-key.pub\nAuthenticationMethods publickey\n\
             StrictModes no\nUsePAM no\nPermitUserRC no\nSetEnv HOME={home} PATH={home}/bin:/usr/bin:/bin \
             TMPDIR={home}/tmp SOAPY_SDR_ROOT={home}/tmp \"SOAPY_SDR_PLUGIN_PATH={modules}\"\n"
            ),
        );
        write(
            "known_hosts",
            format!("[127.0.0.1]:{port} {}", fs::read_to_string(remote.path("host-key.pub")).unwrap()),
        );
        write(
            "ssh_config",
            format!(
                "Host stranger\nUserKnownHostsFile /dev/null\n\
             Host *\nHostName 127.0.0.1\nPort {port}\nIdentityFile {home}/user-key\nIdentitiesOnly yes\n\
             IdentityAgent none\nUserKnownHostsFile {home}/known_hosts\nGlobalKnownHostsFile /dev/null\n"
            ),
        );
        // With no `exec`, the client is a grandchild, which is the harder case to stop.
        remote.script("client/ssh", &format!("/usr/bin/ssh -F {home}/ssh_config \"$@\""));

        let (config, log) = (remote.path("sshd_config"), remote.path("log"));
        std::thread::spawn(move || {
            for connection in listener.incoming() {
                let socket = OwnedFd::from(connection.unwrap());
                let mut sshd = Command::new("/usr/sbin/sshd");
                sshd.arg("-i")
                    .arg("-f")
                    .arg(&config)
                    .arg("-E")
                    .arg(&log)
                    .stdin(socket.try_clone().unwrap())
                    .stdout(socket);
                std::thread::spawn(move || sshd.status());
            }
        });
        remote
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// Another process writes it: a file that this one had open while a thread forked would be busy.
    pub fn script(&self, name: &str, body: &str) {
        let write = r#"printf '#!/bin/sh\n%s\n' "$1" > "$0" && chmod +x "$0""#;
        Finished::of(Command::new("sh").args(["-c", write]).arg(self.path(name)).arg(body)).exits(0);
    }

    pub fn is_tidy(&self) -> bool {
        fs::read_dir(self.path("tmp")).unwrap().count() == 0
    }

    pub fn command(&self, lab: &Lab, arguments: &str) -> Command {
        let mut command = lab.program(PROGRAM, arguments);
        command.env("PATH", self.path("client"));
        command
    }

    pub fn run(&self, lab: &Lab, arguments: &str) -> Finished {
        Finished::of(&mut self.command(lab, arguments))
    }

    pub fn start(&self, lab: &Lab, arguments: &str) -> Started {
        Started::of(&mut self.command(lab, arguments))
    }
}
