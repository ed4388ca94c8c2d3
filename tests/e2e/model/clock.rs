//! A time of day that the test moves while doorward runs.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::process::Command;

/// It takes `LD_PRELOAD`. Elsewhere the histories have no step that moves the clock.
pub const CAN_MOVE: bool = cfg!(all(target_os = "linux", target_env = "gnu"));

pub struct Clock {
    file: File,
    /// What doorward must be started with.
    environment: Vec<(&'static str, String)>,
}

impl Clock {
    pub fn new(folder: &Path) -> Self {
        let [library, path] =
            ["clock.so", "clock"].map(|name| folder.join(name).display().to_string());
        let mut clock = Self {
            file: File::create(&path).unwrap(),
            environment: Vec::new(),
        };
        clock.set_ahead(0);
        if CAN_MOVE {
            let source = folder.join("clock.c");
            std::fs::write(&source, include_str!("clock.c")).unwrap();
            let mut compiler = Command::new("cc");
            compiler
                .args([
                    "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC", "-o", &library,
                ])
                .arg(source)
                .arg("-ldl");
            assert!(compiler.status().unwrap().success());
            clock.environment = vec![("LD_PRELOAD", library), ("CLOCK_FILE", path)];
        }
        clock
    }

    pub fn set_ahead(&self, seconds: i64) {
        self.file.write_all_at(&seconds.to_ne_bytes(), 0).unwrap();
    }

    pub fn environment(&self) -> Vec<(&str, &str)> {
        self.environment
            .iter()
            .map(|(name, value)| (*name, value.as_str()))
            .collect()
    }
}
