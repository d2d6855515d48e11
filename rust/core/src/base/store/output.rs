//! Output files that appear whole or not at all.

use std::fs::{self, File, Metadata};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread::JoinHandle;

use tempfile::{Builder, TempPath};

use super::Readers;
use crate::base::runtime::Job;
use crate::{Error, Result};

/// Writes are whole, aligned blocks of this size, which lets the page cache keep a model in huge pages.
const BLOCK: usize = 2 << 20;
/// The disk is asked to catch up each time that this many bytes have been written.
const FLUSH_EVERY: usize = 16 << 20;

/// A file that replaces its target on [`Self::commit`]. Dropped before that, it leaves no trace.
///
/// Only its owner can read it until then. A link is followed, and an existing file's permissions are never
/// widened. A target that cannot be replaced, such as a pipe or a device, is written to directly.
pub struct OutputFile {
    path: PathBuf,
    file: Arc<File>,
    staging: Staging,
    /// The metadata of a file with the permissions that plain writing would leave.
    reference: Metadata,
    pending: Vec<u8>,
    unflushed: usize,
    flusher: Option<(SyncSender<()>, JoinHandle<io::Result<()>>)>,
}

/// Where the bytes go before the commit.
enum Staging {
    /// Straight to the target.
    Direct,
    /// To a file that has no name yet, so that even a killed process leaves nothing.
    #[cfg(target_os = "linux")]
    Nameless { target: PathBuf },
    /// To a hidden file beside the target.
    Named { temporary: TempPath, target: PathBuf },
}

impl OutputFile {
    /// Starts a replacement for `path`.
    pub fn create(path: &Path) -> Result<Self> {
        let (file, staging, reference) = stage(path).map_err(|error| Error::file(path, "write", error))?;
        let path = path.to_owned();
        let file = Arc::new(file);
        Ok(Self { path, file, staging, reference, pending: Vec::new(), unflushed: 0, flusher: None })
    }

    /// Appends `bytes`.
    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.append(bytes).map_err(|error| Error::file(&self.path, "write", error))
    }

    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        if matches!(self.staging, Staging::Direct) {
            return self.file.write_all(bytes);
        }
        let (head, rest) = bytes.split_at(bytes.len().min((BLOCK - self.pending.len()) % BLOCK));
        self.pending.extend_from_slice(head);
        if self.pending.len() == BLOCK {
            self.file.write_all(&self.pending)?;
            self.pending.clear();
        }
        let (blocks, tail) = rest.split_at(rest.len() / BLOCK * BLOCK);
        self.file.write_all(blocks)?;
        self.pending.extend_from_slice(tail);
        self.unflushed += bytes.len();
        if self.unflushed >= FLUSH_EVERY {
            self.unflushed = 0;
            self.flush_in_background()?;
        }
        Ok(())
    }

    fn flush_in_background(&mut self) -> io::Result<()> {
        if self.flusher.is_none() {
            let file = Arc::clone(&self.file);
            let (requests, inbox) = sync_channel(1);
            let thread = std::thread::Builder::new()
                .spawn(move || inbox.iter().try_for_each(|()| file.sync_data()))?;
            self.flusher = Some((requests, thread));
        }
        // A request that is already waiting covers this one.
        let _ = self.flusher.as_ref().map(|(requests, _)| requests.try_send(()));
        Ok(())
    }

    /// Waits until the bytes are on the disk, then puts the file in its target's place, for none but `readers`.
    pub fn commit(mut self, readers: Readers, job: &Job) -> Result<()> {
        let path = self.path.clone();
        let failed = |error| Error::file(&path, "write", error);
        self.file.write_all(&self.pending).map_err(failed)?;
        if let Some((requests, thread)) = self.flusher.take() {
            let _ = requests.try_send(());
            drop(requests);
            while !thread.is_finished() {
                job.check()?;
                std::thread::sleep(std::time::Duration::from_millis(1));
            }
            thread.join().unwrap_or(Ok(())).map_err(failed)?;
        }
        job.check()?;
        self.publish(readers).map_err(failed)
    }

    fn publish(self, readers: Readers) -> io::Result<()> {
        let finish =
            || readers.set_permissions(&self.file, &self.reference).and_then(|()| self.file.sync_all());
        let (temporary, target) = match self.staging {
            Staging::Direct => return Ok(()),
            #[cfg(target_os = "linux")]
            Staging::Nameless { target } => {
                finish()?;
                (nameless::link(&self.file, folder_of(&target))?, target)
            }
            Staging::Named { temporary, target } => {
                finish()?;
                (temporary, target)
            }
        };
        Ok(temporary.persist(target)?)
    }
}

/// Whether `path` is a pipe, a device or an open descriptor, which cannot be replaced.
pub fn is_stream(path: &Path) -> bool {
    let descriptor = ["/dev/stdout", "/dev/stderr", "/dev/fd", "/proc/self/fd"]
        .iter()
        .any(|prefix| path.starts_with(prefix));
    descriptor || fs::metadata(path).is_ok_and(|metadata| !metadata.is_file() && !metadata.is_dir())
}

fn stage(path: &Path) -> io::Result<(File, Staging, Metadata)> {
    let direct = |file: File| file.metadata().map(|reference| (file, Staging::Direct, reference));
    #[cfg(windows)]
    if path == Path::new("/dev/stdout") {
        use std::os::windows::io::AsHandle;
        return direct(io::stdout().as_handle().try_clone_to_owned()?.into());
    }
    if is_stream(path) {
        return direct(File::options().append(true).open(path)?);
    }
    let mut target = path.to_owned();
    for _ in 0..40 {
        let Ok(linked) = fs::read_link(&target) else { break };
        target = folder_of(&target).join(linked);
    }
    // Opening the old file refuses a folder or a write-protected file, as plain writing would.
    let old = match File::options().write(true).open(&target) {
        Ok(old) => Some(old.metadata()?),
        Err(error) if error.kind() == io::ErrorKind::NotFound && names_a_file(&target) => None,
        Err(error) => return Err(error),
    };
    let (file, staging, new) = temporary_for(target)?;
    Ok((file, staging, old.unwrap_or(new)))
}

/// Creates the file to stage in. Also returns the metadata that a new file beside `target` gets.
fn temporary_for(target: PathBuf) -> io::Result<(File, Staging, Metadata)> {
    let folder = folder_of(&target);
    #[cfg(target_os = "linux")]
    if let Some(file) = nameless::create(folder) {
        return file.metadata().map(|new| (file, Staging::Nameless { target }, new));
    }
    let new = hidden_name().make_in(folder, |name| File::create_new(name))?.as_file().metadata()?;
    let (file, temporary) = hidden_name().tempfile_in(folder)?.into_parts();
    Ok((file, Staging::Named { temporary, target }, new))
}

fn names_a_file(path: &Path) -> bool {
    path.file_name().is_some() && !path.to_string_lossy().ends_with(std::path::is_separator)
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn hidden_name() -> Builder<'static, 'static> {
    let mut builder = Builder::new();
    builder.prefix(".corpuscle-");
    builder
}

#[cfg(target_os = "linux")]
mod nameless {
    use std::os::fd::AsRawFd;

    use rustix::fs::{AtFlags, CWD, Mode, OFlags, linkat, open};

    use super::{File, Path, TempPath, hidden_name, io};

    fn handle(file: &File) -> String {
        format!("/proc/self/fd/{}", file.as_raw_fd())
    }

    /// A file in `folder` that [`link`] can name later, if the system supports that.
    pub fn create(folder: &Path) -> Option<File> {
        let flags = OFlags::TMPFILE | OFlags::WRONLY | OFlags::CLOEXEC;
        let file = File::from(open(folder, flags, Mode::from(0o666)).ok()?);
        Path::new(&handle(&file)).exists().then_some(file)
    }

    pub fn link(file: &File, folder: &Path) -> io::Result<TempPath> {
        let name = |name: &Path| Ok(linkat(CWD, handle(file), CWD, name, AtFlags::SYMLINK_FOLLOW)?);
        Ok(hidden_name().make_in(folder, name)?.into_temp_path())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_commit_changes_the_folder() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("out");
        fs::write(&path, "old").unwrap();
        let bytes: Vec<u8> = (0..FLUSH_EVERY + BLOCK + 5).map(|index| (index % 251) as u8).collect();
        for commit in [false, true] {
            let mut file = OutputFile::create(&path).unwrap();
            for piece in bytes.chunks(2 * BLOCK + 7).flat_map(|piece| [&piece[..3], &piece[3..]]) {
                file.write(piece).unwrap();
            }
            if commit {
                file.commit(Readers::EVERYONE, &Job::default()).unwrap();
            } else {
                drop(file);
            }
            assert!(fs::read(&path).unwrap() == if commit { &bytes[..] } else { b"old" });
            assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
        }
    }
}
