//! Writing small files so that a crash leaves the old contents or the new, never a mixture.

use std::fs::{self, File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::Path;

use anyhow::{Context, Result};
use tempfile::NamedTempFile;

/// Writes a file that anyone may read, in place of any that is there.
pub(crate) fn replace_public(path: &Path, contents: &str) -> Result<()> {
    write(path, contents, 0o644, |file| Ok(file.persist(path)?))
}

/// Writes a file that anyone may read, unless the same one is there. It never replaces another.
pub(crate) fn create_public(path: &Path, contents: &str) -> Result<()> {
    let is_same_size = path.metadata().is_ok_and(|file| file.len() == contents.len() as u64);
    if is_same_size && fs::read(path).is_ok_and(|held| held == contents.as_bytes()) {
        return Ok(());
    }
    write(path, contents, 0o644, |file| create(file, path))
}

/// Writes a secret again in another form.
pub(crate) fn replace_secret(path: &Path, contents: &str) -> Result<()> {
    write(path, contents, 0o600, |file| {
        // Root may do this for a service, which must still be able to read it.
        let owner = path.metadata()?;
        fchown(file.as_file(), Some(owner.uid()), Some(owner.gid()))?;
        Ok(file.persist(path)?)
    })
}

/// Writes a file that only its owner may read. It never replaces one, which could be the only copy of a key.
pub(crate) fn create_secret(path: &Path, contents: &str) -> Result<()> {
    write(path, contents, 0o600, |file| create(file, path))
}

fn create(file: NamedTempFile, path: &Path) -> io::Result<File> {
    file.persist_noclobber(path).map_err(|failure| match failure.error.kind() {
        io::ErrorKind::AlreadyExists => {
            io::Error::other("another file of that name exists: move it, or choose a new name")
        }
        _ => failure.error,
    })
}

fn write(path: &Path, contents: &str, mode: u32, rename: impl FnOnce(NamedTempFile) -> io::Result<File>) -> Result<()> {
    let steps = || {
        let path = std::path::absolute(path)?;
        let folder = path.parent().ok_or(io::ErrorKind::IsADirectory)?;
        let new_folders = folder.ancestors().take_while(|folder| !folder.exists()).count();
        fs::create_dir_all(folder)?;
        let mut file = tempfile::Builder::new().permissions(Permissions::from_mode(mode)).tempfile_in(folder)?;
        file.write_all(contents.as_bytes())?;
        file.as_file().sync_all()?;
        rename(file)?;
        // A new name is durable only once the folder that lists it is.
        folder.ancestors().take(new_folders + 1).try_for_each(|folder| File::open(folder)?.sync_all())
    };
    steps().with_context(|| format!("cannot write {}", path.display()))
}
