//! A log file that rotates.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{SystemTime, UNIX_EPOCH};

use super::Rotation;

pub(super) struct LogFile {
    path: PathBuf,
    file: File,
}

impl LogFile {
    pub(super) fn open(path: PathBuf) -> io::Result<Self> {
        Ok(Self { file: open(&path)?, path })
    }

    /// Writes whole lines, and takes each off `lines` once it is written.
    pub(super) fn write(
        &mut self,
        lines: &mut &[u8],
        rotation: Rotation,
        keep: usize,
        now: SystemTime,
    ) -> io::Result<()> {
        // Reopen the path if another tool has moved or deleted the file.
        if self.path.metadata().ok().map(|named| named.ino()) != Some(self.file.metadata()?.ino()) {
            self.file = open(&self.path)?;
        }
        while !lines.is_empty() {
            let metadata = self.file.metadata()?;
            let fitting = match rotation {
                _ if !metadata.is_file() => lines.len(),
                Rotation::Daily if metadata.len() > 0 && day(metadata.modified()?) < day(now) => 0,
                Rotation::Size(limit) => bytes_that_fit(lines, metadata.len(), limit),
                _ => lines.len(),
            };
            if fitting == 0 {
                self.rotate(keep)?;
            } else if let Err(cause) = self.file.write_all(&lines[..fitting]) {
                // Remove a partly written line, or the next line that fits on the disk would be joined
                // to it.
                let _ = self.file.set_len(metadata.len());
                return Err(cause);
            }
            *lines = &lines[fitting..];
        }
        Ok(())
    }

    fn rotate(&mut self, keep: usize) -> io::Result<()> {
        let numbered = |n: usize| {
            if n == 0 { self.path.clone() } else { self.path.with_added_extension(n.to_string()) }
        };
        let existing = (0..).take_while(|&n| numbered(n).exists()).count();
        for n in (0..existing).rev() {
            if n >= keep {
                fs::remove_file(numbered(n))?;
            } else {
                fs::rename(numbered(n), numbered(n + 1))?;
            }
        }
        self.file = open(&self.path)?;
        Ok(())
    }
}

/// How many bytes of `lines`, in whole lines, a file of `file_size` bytes can take within `limit`.
fn bytes_that_fit(lines: &[u8], file_size: u64, limit: u64) -> usize {
    let room = limit.saturating_sub(file_size).try_into().unwrap_or(usize::MAX);
    let ends = || (1..=lines.len()).filter(|&end| lines[end - 1] == b'\n' || end == lines.len());
    match ends().rfind(|&end| end <= room) {
        Some(end) => end,
        // A line longer than the limit gets a file to itself.
        None if file_size == 0 => ends().next().unwrap_or(0),
        None => 0,
    }
}

fn open(path: &Path) -> io::Result<File> {
    if let Some(folder) = path.parent() {
        fs::create_dir_all(folder)?;
    }
    OpenOptions::new().create(true).append(true).open(path)
}

fn day(time: SystemTime) -> u64 {
    time.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs() / 86_400
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn rotates_between_lines_and_keeps_the_newest_files() {
        let folder = tempfile::tempdir().unwrap();
        let read = |name| fs::read_to_string(folder.path().join(name)).ok();
        let mut log = LogFile::open(folder.path().join("new/log")).unwrap();
        let now = SystemTime::now();

        log.write(&mut &b"lost\naa\nbb\ncc\nvery long\nd\n"[..], Rotation::Size(6), 3, now)
            .unwrap();
        let files = ["new/log.4", "new/log.3", "new/log.2", "new/log.1", "new/log"].map(read);
        assert_eq!(
            files.each_ref().map(Option::as_deref),
            [None, Some("aa\nbb\n"), Some("cc\n"), Some("very long\n"), Some("d\n")]
        );

        log.write(&mut &b"today\n"[..], Rotation::Daily, 1, now).unwrap();
        log.write(&mut &b"later\n"[..], Rotation::Daily, 1, now + Duration::from_secs(2 * 86_400))
            .unwrap();
        let files = ["new/log.2", "new/log.1", "new/log"].map(read);
        assert_eq!(
            files.each_ref().map(Option::as_deref),
            [None, Some("d\ntoday\n"), Some("later\n")]
        );
    }
}
